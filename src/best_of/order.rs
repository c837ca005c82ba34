//! The order in which an event's slides were sent.
//!
//! A sender goes round its slides at a steady pace. So two pictures of one pass show how far apart their slides lie in the
//! round, even if some between them were missed. A picture that was taken for the wrong slide gives false evidence, so the
//! order is the one that most pairs agree on.

use std::cmp::Reverse;

/// Pictures that start further apart than this are of different passes.
const LONGEST_STEP_SECONDS: f64 = 900.0;
/// Pictures that start closer than this are one, as two stations heard it.
const SHORTEST_STEP_SECONDS: f64 = 5.0;
/// Bounds the search. An event with more false links than this keeps some.
const MOST_DOUBTED: usize = 8;

/// That one slide follows another after so long.
#[derive(Clone, Copy, PartialEq)]
struct Link {
    from: usize,
    to: usize,
    seconds: f64,
    /// The pairs of pictures that show it.
    votes: usize,
}

/// Where a slide lies among those that it has been linked to.
#[derive(Clone, Copy)]
struct Place {
    /// The first of them.
    group: usize,
    seconds: f64,
}

struct Layout {
    places: Vec<Place>,
    /// The links that placed the slides.
    tree: Vec<Link>,
    /// The pairs that agree with it, less the slides that share a place.
    support: isize,
}

/// Takes the starts of each slide's receptions, with the slides in the order first heard, and returns their indices in the
/// order sent. Slides that no pass links stay as they were.
pub(super) fn sent_order(starts_seconds: &[Vec<f64>]) -> Vec<usize> {
    let (links, step_seconds) = links(starts_seconds);
    let lay = |doubted: &[Link]| Layout::new(starts_seconds.len(), &links, doubted, step_seconds);
    let (mut best, mut doubted) = (lay(&[]), Vec::new());
    while doubted.len() < MOST_DOUBTED {
        let without = best.tree.iter().map(|&link| (lay(&[&doubted[..], &[link]].concat()), link));
        let better = without.filter(|(layout, _)| layout.support > best.support);
        let Some((layout, link)) = better.max_by_key(|(layout, _)| layout.support) else { break };
        best = layout;
        doubted.push(link);
    }
    in_order(&best.places)
}

/// The surest first, and the usual time from one picture to the next.
fn links(starts_seconds: &[Vec<f64>]) -> (Vec<Link>, f64) {
    let slides = starts_seconds.iter().enumerate();
    let mut heard: Vec<(f64, usize)> = slides.flat_map(|(slide, all)| all.iter().map(move |&it| (it, slide))).collect();
    heard.sort_by(|a, b| a.0.total_cmp(&b.0));
    let link =
        |pair: &[(f64, usize)]| Link { from: pair[0].1, to: pair[1].1, seconds: pair[1].0 - pair[0].0, votes: 1 };
    let mut pairs: Vec<Link> = heard.windows(2).map(link).collect();
    pairs.retain(|it| (SHORTEST_STEP_SECONDS..LONGEST_STEP_SECONDS).contains(&it.seconds) && it.from != it.to);
    pairs.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
    // Missed pictures make many steps longer, and a picture that was joined late makes a few shorter.
    let step_seconds = pairs.get(pairs.len() / 3).map_or(1.0, |pair| pair.seconds);
    let mut links: Vec<Link> = Vec::new();
    for pair in pairs {
        let is_like = |it: &&mut Link| {
            (it.from, it.to) == (pair.from, pair.to) && (it.seconds - pair.seconds).abs() < step_seconds / 2.0
        };
        match links.iter_mut().find(is_like) {
            Some(link) => {
                link.votes += 1;
                link.seconds += (pair.seconds - link.seconds) / link.votes as f64;
            }
            None => links.push(pair),
        }
    }
    links.sort_by_key(|link| Reverse(link.votes));
    (links, step_seconds)
}

impl Layout {
    /// Lays the links in turn as in Kruskal's algorithm, and then finds the length of the round that fits best.
    fn new(slides: usize, links: &[Link], doubted: &[Link], step_seconds: f64) -> Self {
        let mut places: Vec<Place> = (0..slides).map(|group| Place { group, seconds: 0.0 }).collect();
        let (mut tree, mut rounds_seconds) = (Vec::new(), Vec::new());
        for link in links.iter().filter(|link| !doubted.contains(link)) {
            let (from, to, misfit_seconds) = (places[link.from], places[link.to], link.misfit_seconds(&places));
            if from.group == to.group {
                // A step that leads back among linked slides has gone once round.
                rounds_seconds.extend(Some(misfit_seconds.abs()).filter(|&it| it > 1.5 * step_seconds));
                continue;
            }
            let (kept, moved, shift_seconds) =
                if from.group < to.group { (from, to, misfit_seconds) } else { (to, from, -misfit_seconds) };
            for place in places.iter_mut().filter(|place| place.group == moved.group) {
                *place = Place { group: kept.group, seconds: place.seconds + shift_seconds };
            }
            tree.push(*link);
        }
        rounds_seconds.sort_by(f64::total_cmp);
        rounds_seconds.dedup_by(|longer, shorter| *longer - *shorter < step_seconds / 4.0);
        let rounds = rounds_seconds.into_iter().map(Some).chain([None]);
        let scored = rounds.map(|round_seconds| folded(&places, links, round_seconds, step_seconds / 2.0));
        let (support, places) = scored.max_by_key(|(support, _)| *support).expect("having no round is always a choice");
        Self { places, tree, support }
    }
}

impl Link {
    fn misfit_seconds(&self, places: &[Place]) -> f64 {
        places[self.from].seconds + self.seconds - places[self.to].seconds
    }
}

/// The places within a round of this length, and their support. A whole round has no beginning, so it is begun with the
/// slide that was heard first.
fn folded(places: &[Place], links: &[Link], round_seconds: Option<f64>, slack_seconds: f64) -> (isize, Vec<Place>) {
    let fold = |seconds: f64| {
        round_seconds.map_or(seconds, |round| (seconds + slack_seconds).rem_euclid(round) - slack_seconds)
    };
    let agrees = |it: &&Link| {
        places[it.from].group == places[it.to].group && fold(it.misfit_seconds(places)).abs() < slack_seconds
    };
    let votes: usize = links.iter().filter(agrees).map(|link| link.votes).sum();
    let places: Vec<Place> = places.iter().map(|place| Place { seconds: fold(place.seconds), ..*place }).collect();
    let collides = |[a, b]: [Place; 2]| a.group == b.group && b.seconds - a.seconds < slack_seconds;
    let collisions = in_order(&places).windows(2).filter(|pair| collides([places[pair[0]], places[pair[1]]])).count();
    (votes as isize - collisions as isize, places)
}

fn in_order(places: &[Place]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..places.len()).collect();
    order.sort_by(|&a, &b| places[a].group.cmp(&places[b].group).then(places[a].seconds.total_cmp(&places[b].seconds)));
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
    fn one_picture_that_is_taken_for_another_slide_does_not_change_the_order() {
        for seed in 0..100 {
            let random = &mut fastrand::Rng::with_seed(seed);
            // The round is never closed in half of the events.
            let passes = (0..24).map(|pass| if seed % 2 == 0 { pass % 12 } else { pass % 9 });
            let mut passes: Vec<Vec<usize>> =
                passes.map(|first| (first..first + 4).map(|it| it % 12 + 1).collect()).collect();
            passes[random.usize(1..24)][random.usize(..4)] = random.usize(1..=12);
            let order = ordered(&passes.iter().map(Vec::as_slice).collect::<Vec<_>>(), random);
            assert!(order.iter().copied().eq(1..=12), "{seed}: {order:?}");
        }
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
