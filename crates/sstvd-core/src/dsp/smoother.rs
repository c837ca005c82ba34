//! Follows a quantity that changes at a nearly steady rate: a Kalman filter with a local linear trend model, and a robust
//! two-filter (Fraser-Potter) smoother built on it.

/// An estimate of a value and of its slope per step, with their covariance.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trend {
    pub value: f64,
    pub slope: f64,
    pub value_variance: f64,
    slope_variance: f64,
    covariance: f64,
}

impl Trend {
    pub fn new(value: f64, value_deviation: f64, slope: f64, slope_deviation: f64) -> Self {
        Self {
            value,
            slope,
            value_variance: value_deviation.powi(2),
            slope_variance: slope_deviation.powi(2),
            covariance: 0.0,
        }
    }

    /// The prediction: moves on a step, in which the value and the slope each take a random walk of the given deviation.
    pub fn advance(&mut self, value_walk: f64, slope_walk: f64) {
        self.value += self.slope;
        self.value_variance += 2.0 * self.covariance + self.slope_variance + value_walk.powi(2);
        self.covariance += self.slope_variance;
        self.slope_variance += slope_walk.powi(2);
    }

    /// The measurement update.
    pub fn observe(&mut self, Observation { value, variance }: Observation) {
        let total = self.value_variance + variance;
        let innovation = value - self.value;
        self.value += self.value_variance / total * innovation;
        self.slope += self.covariance / total * innovation;
        self.slope_variance -= self.covariance.powi(2) / total;
        self.covariance *= variance / total;
        self.value_variance *= variance / total;
    }

    /// The same trend, with its steps running the other way.
    pub fn reversed(self) -> Self {
        Self { slope: -self.slope, covariance: -self.covariance, ..self }
    }
}

/// A measurement and how far it can be trusted.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    pub value: f64,
    pub variance: f64,
}

/// The degrees of freedom of the Student's t distribution that errors are taken to have. Its heavy tails
/// keep a wild measurement from pulling the curve.
const DEGREES_OF_FREEDOM: f64 = 4.0;
/// Rounds of iteratively reweighted least squares, each of which inflates the variance of the observations that fit badly.
const REWEIGHTINGS: usize = 4;
/// The backward filter starts with the prior's variance inflated this many times, so that the prior is not counted twice.
const BACKWARD_PRIOR_INFLATION: f64 = 100.0;

/// The most probable curve through evenly spaced observations, some of them missing or wild.
///
/// `start` is what is known before the first. Each of `walks` is a pair for [`Trend::advance`]; the pair that
/// best explains the observations, by leave-one-out cross-validation, is used, so the curve bends only as much as they give reason to.
pub(crate) fn smooth(observations: &[Option<Observation>], start: Trend, walks: &[(f64, f64)]) -> Vec<f64> {
    let fits = walks.iter().map(|&walk| {
        let mut weighted = observations.to_vec();
        let mut others = leave_one_out(&weighted, start, walk);
        for _ in 0..REWEIGHTINGS {
            for ((weighted, original), other) in weighted.iter_mut().zip(observations).zip(&others) {
                *weighted = original.map(|original| {
                    let inflation = ((DEGREES_OF_FREEDOM + normalised_square_error(original, *other))
                        / (DEGREES_OF_FREEDOM + 1.0))
                        .max(1.0);
                    Observation { variance: original.variance * inflation, ..original }
                });
            }
            others = leave_one_out(&weighted, start, walk);
        }
        // Twice the negative log-likelihood of an observation, given all the others.
        let deviance = |(own, other): (&Option<Observation>, &Observation)| {
            own.map_or(0.0, |own| {
                (own.variance + other.variance).ln()
                    + (DEGREES_OF_FREEDOM + 1.0) * (normalised_square_error(own, *other) / DEGREES_OF_FREEDOM).ln_1p()
            })
        };
        let cost: f64 = observations.iter().zip(&others).map(deviance).sum();
        let curve = weighted.iter().zip(others).map(|(own, other)| own.map_or(other, |own| merge(own, other)).value);
        (cost, curve.collect())
    });
    fits.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, curve)| curve).unwrap_or_default()
}

fn normalised_square_error(a: Observation, b: Observation) -> f64 {
    (a.value - b.value).powi(2) / (a.variance + b.variance)
}

/// The inverse-variance weighted mean.
fn merge(a: Observation, b: Observation) -> Observation {
    let share = a.variance / (a.variance + b.variance);
    Observation { value: a.value + share * (b.value - a.value), variance: share * b.variance }
}

/// What all the other observations say of each step: a filter run forward, merged with one run backward.
fn leave_one_out(
    observations: &[Option<Observation>],
    start: Trend,
    (value_walk, slope_walk): (f64, f64),
) -> Vec<Observation> {
    let step = |trend: &mut Trend, observation: &Option<Observation>| {
        let before = *trend;
        if let Some(observation) = observation {
            trend.observe(*observation);
        }
        trend.advance(value_walk, slope_walk);
        Some(before)
    };
    let forward: Vec<Trend> = observations.iter().scan(start, step).collect();
    // The backward filter must not know the forward one's data, so it starts from the prior too.
    let mut end = start;
    (1..observations.len()).for_each(|_| end.advance(value_walk, slope_walk));
    let end =
        Trend { value_variance: end.value_variance * BACKWARD_PRIOR_INFLATION, covariance: 0.0, ..end }.reversed();
    let backward: Vec<Trend> = observations.iter().rev().scan(end, step).collect();
    forward.iter().zip(backward.iter().rev()).map(|(forward, backward)| fuse(*forward, backward.reversed())).collect()
}

/// The value according to two independent estimates of the same trend.
fn fuse(a: Trend, b: Trend) -> Observation {
    let (values, slopes, cross) =
        (a.value_variance + b.value_variance, a.slope_variance + b.slope_variance, a.covariance + b.covariance);
    let determinant = values * slopes - cross * cross;
    let value_gain = (a.value_variance * slopes - a.covariance * cross) / determinant;
    let slope_gain = (a.covariance * values - a.value_variance * cross) / determinant;
    Observation {
        value: a.value + value_gain * (b.value - a.value) + slope_gain * (b.slope - a.slope),
        variance: (value_gain * b.value_variance + slope_gain * b.covariance).max(f64::MIN_POSITIVE),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn worst_error(
        truth: impl Fn(f64) -> f64,
        noise: f64,
        spoil: impl Fn(usize, Observation) -> Option<Observation>,
    ) -> f64 {
        let mut random = fastrand::Rng::with_seed(1);
        let measure = |step| {
            spoil(
                step,
                Observation {
                    value: truth(step as f64) + (random.f64() - 0.5) * noise * 12_f64.sqrt(),
                    variance: noise * noise,
                },
            )
        };
        let observations: Vec<_> = (0..200).map(measure).collect();
        let curve = smooth(&observations, Trend::new(0.0, 100.0, 0.0, 10.0), &[(0.0, 0.0), (0.3, 0.0), (3.0, 0.0)]);
        curve.iter().enumerate().map(|(step, value)| (value - truth(step as f64)).abs()).fold(0.0, f64::max)
    }

    #[test]
    fn a_straight_line_is_recovered_through_gaps_and_wild_points() {
        let spoil = |step, good: Observation| match step {
            0..20 | 90..130 => None,
            50 | 160 => Some(Observation { value: good.value + 80.0, ..good }),
            _ => Some(good),
        };
        assert!(worst_error(|step| 7.0 + 2.0 * step, 1.0, spoil) < 0.5);
    }

    #[test]
    fn with_no_walk_the_filter_is_a_least_squares_line_and_has_no_lag_on_a_ramp() {
        let (mut trend, count) = (Trend::new(0.0, 1e3, 0.0, 1e3), 50.0);
        for step in 0..count as i32 {
            trend.advance(0.0, 0.0);
            trend.observe(Observation { value: 7.0 + 2.0 * f64::from(step), variance: 1.0 });
        }
        assert!((trend.value - 105.0).abs() < 1e-4 && (trend.slope - 2.0).abs() < 1e-4);
        assert!((trend.value_variance - (4.0 * count - 2.0) / (count * (count + 1.0))).abs() < 1e-6);
    }

    #[test]
    fn a_wobble_above_the_noise_is_followed() {
        assert!(worst_error(|step| 5.0 * step.sin(), 0.1, |_, good| Some(good)) < 0.3);
    }
}
