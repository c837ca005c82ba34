//! The order in which an event's slides were sent.
//!
//! A sender goes round its slides at a steady pace. So two pictures of one pass show how far apart their slides lie in the
//! round, even if some between them were missed.

/// Pictures that start further apart than this are of different passes.
const LONGEST_STEP_SECONDS: f64 = 900.0;
/// Pictures that start closer than this are one, as two stations heard it.
const SHORTEST_STEP_SECONDS: f64 = 5.0;

/// Where a slide lies among those that it has been linked to.
#[derive(Clone, Copy)]
struct Place {
    /// The first of them.
    group: usize,
    seconds: f64,
}

/// Takes the starts of each slide's receptions, with the slides in the order first heard, and returns their indices in the
/// order sent. Slides that no pass links stay as they were.
pub(super) fn sent_order(starts_seconds: &[Vec<f64>]) -> Vec<usize> {
    let slides = starts_seconds.iter().enumerate();
    let mut heard: Vec<(f64, usize)> = slides.flat_map(|(slide, all)| all.iter().map(move |&it| (it, slide))).collect();
    heard.sort_by(|a, b| a.0.total_cmp(&b.0));
    let mut steps: Vec<_> = heard.windows(2).map(|pair| (pair[1].0 - pair[0].0, pair[0].1, pair[1].1)).collect();
    steps.retain(|(seconds, from, to)| (SHORTEST_STEP_SECONDS..LONGEST_STEP_SECONDS).contains(seconds) && from != to);
    // The shortest steps are the surest, so they are laid first, as in Kruskal's algorithm.
    steps.sort_by(|a, b| a.0.total_cmp(&b.0));

    let mut places: Vec<Place> = (0..starts_seconds.len()).map(|group| Place { group, seconds: 0.0 }).collect();
    let mut round_seconds = f64::INFINITY;
    for &(seconds, from, to) in &steps {
        let (from, to) = (places[from], places[to]);
        let misfit_seconds = from.seconds + seconds - to.seconds;
        if from.group == to.group {
            // A step that leads back among linked slides has gone once round.
            if misfit_seconds.abs() > 1.5 * steps[0].0 {
                round_seconds = round_seconds.min(misfit_seconds.abs());
            }
            continue;
        }
        let (kept, moved, shift_seconds) =
            if from.group < to.group { (from, to, misfit_seconds) } else { (to, from, -misfit_seconds) };
        for place in places.iter_mut().filter(|place| place.group == moved.group) {
            *place = Place { group: kept.group, seconds: place.seconds + shift_seconds };
        }
    }
    // A whole round has no beginning, so it is begun with the slide that was heard first.
    let seconds = |slide: usize| match places[slide].seconds {
        seconds if round_seconds.is_finite() => seconds.rem_euclid(round_seconds),
        seconds => seconds,
    };
    let mut order: Vec<usize> = (0..places.len()).collect();
    order.sort_by(|&a, &b| places[a].group.cmp(&places[b].group).then(seconds(a).total_cmp(&seconds(b))));
    order
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each pass lists the slides that were sent in it, with 0 for one that was missed.
    fn ordered(passes: &[&[usize]], random: &mut fastrand::Rng) -> Vec<usize> {
        let (mut numbers, mut starts) = (Vec::new(), Vec::new());
        for (pass, sent) in passes.iter().enumerate() {
            for (turn, &number) in sent.iter().enumerate().filter(|(_, number)| **number > 0) {
                if !numbers.contains(&number) {
                    numbers.push(number);
                    starts.push(Vec::new());
                }
                // A picture that is joined late starts late.
                let seconds = 5580.0 * pass as f64 + 156.0 * turn as f64 + 20.0 * random.f64();
                starts[numbers.iter().position(|it| *it == number).unwrap()].push(seconds);
            }
        }
        sent_order(&starts).into_iter().map(|slide| numbers[slide]).collect()
    }

    #[test]
    fn pictures_that_follow_each_other_give_the_order_and_the_rest_stay_as_heard() {
        let random = &mut fastrand::Rng::with_seed(1);
        assert_eq!(ordered(&[], random), [0; 0]);
        assert_eq!(ordered(&[&[7], &[2], &[5]], random), [7, 2, 5]);
        assert_eq!(ordered(&[&[3, 4], &[9], &[1, 2, 3]], random), [1, 2, 3, 4, 9]);
        assert_eq!(ordered(&[&[1, 0, 3], &[2, 3, 0, 5], &[4, 5]], random), [1, 2, 3, 4, 5]);
        assert_eq!(ordered(&[&[3, 4, 1], &[1, 2, 3]], random), [3, 4, 1, 2]);
    }

    #[test]
    fn a_long_event_with_missed_pictures_gives_the_whole_round() {
        for seed in 0..100 {
            let random = &mut fastrand::Rng::with_seed(seed);
            let mut pass = || {
                let first = random.usize(..12);
                (first..first + 4).map(|turn| if random.u8(..5) == 0 { 0 } else { turn % 12 + 1 }).collect()
            };
            let passes: Vec<Vec<usize>> = (0..60).map(|_| pass()).collect();
            let order = ordered(&passes.iter().map(Vec::as_slice).collect::<Vec<_>>(), random);
            assert!(order.len() == 12 && order.windows(2).all(|it| it[1] == it[0] % 12 + 1), "{seed}: {order:?}");
        }
    }
}
