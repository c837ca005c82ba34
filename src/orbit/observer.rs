//! A place on the Earth, and how a satellite looks from it.

use std::ops::RangeInclusive;

use sgp4::Prediction;

/// The WGS 84 ellipsoid, to which GPS and maps refer.
const EQUATORIAL_RADIUS_KM: f64 = 6378.137;
const FLATTENING: f64 = 1.0 / 298.257_223_563;
const EARTH_RADIANS_PER_SECOND: f64 = 7.292_115_146_7e-5;
/// 2000-01-01 12:00 UTC, from which sidereal time is counted.
const J2000_UNIX_SECONDS: f64 = 946_728_000.0;
const JULIAN_YEAR_SECONDS: f64 = 365.25 * 86_400.0;
const LIGHT_KM_PER_SECOND: f64 = 299_792.458;

type Vector = [f64; 3];

/// The station's place and its local axes, in the frame that turns with the Earth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Observer {
    position_km: Vector,
    east: Vector,
    north: Vector,
    up: Vector,
}

/// A coordinate that is not on the Earth.
#[derive(Debug, thiserror::Error)]
#[error("the {name} is {value}, but must be from {} to {} {unit}", range.start(), range.end())]
pub(crate) struct BadPosition {
    name: &'static str,
    value: f64,
    range: RangeInclusive<f64>,
    unit: &'static str,
}

/// A satellite as the observer sees it, without refraction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LookAngles {
    pub elevation_deg: f64,
    /// Clockwise from true north.
    pub azimuth_deg: f64,
    receding_km_per_second: f64,
}

/// A point of the sky above the horizon.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Direction {
    pub azimuth_deg: f64,
    pub elevation_deg: f64,
}

impl LookAngles {
    /// A rise is given to the second, so the satellite may still be just below the horizon then.
    pub fn direction(self) -> Direction {
        Direction { azimuth_deg: self.azimuth_deg, elevation_deg: self.elevation_deg.max(0.0) }
    }

    pub fn doppler_hz(self, frequency_hz: f64) -> f64 {
        -frequency_hz * self.receding_km_per_second / LIGHT_KM_PER_SECOND
    }
}

impl Observer {
    pub fn new(latitude_deg: f64, longitude_deg: f64, altitude_m: f64) -> Result<Self, BadPosition> {
        for (name, value, range, unit) in [
            ("latitude", latitude_deg, -90.0..=90.0, "degrees (south is negative)"),
            ("longitude", longitude_deg, -180.0..=180.0, "degrees (west is negative)"),
            ("altitude", altitude_m, -500.0..=9000.0, "metres"),
        ] {
            if !range.contains(&value) {
                return Err(BadPosition { name, value, range, unit });
            }
        }
        let (sin_lat, cos_lat) = latitude_deg.to_radians().sin_cos();
        let (sin_lon, cos_lon) = longitude_deg.to_radians().sin_cos();
        let eccentricity_squared = FLATTENING * (2.0 - FLATTENING);
        let normal_km = EQUATORIAL_RADIUS_KM / (1.0 - eccentricity_squared * sin_lat * sin_lat).sqrt();
        let from_axis_km = (normal_km + altitude_m / 1e3) * cos_lat;
        let from_equator_km = (normal_km * (1.0 - eccentricity_squared) + altitude_m / 1e3) * sin_lat;
        Ok(Self {
            position_km: [from_axis_km * cos_lon, from_axis_km * sin_lon, from_equator_km],
            east: [-sin_lon, cos_lon, 0.0],
            north: [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            up: [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        })
    }

    /// Looks at a satellite whose state is in SGP4's frame (TEME), which does not turn with the Earth.
    ///
    /// UTC stands in for UT1. They differ by under 0.9 s, in which the observer moves by 400 m at most.
    pub(crate) fn look(&self, satellite: &Prediction, unix_seconds: f64) -> LookAngles {
        let (sin, cos) = sidereal_radians(unix_seconds).sin_cos();
        let turn = |[x, y, z]: Vector| [cos * x + sin * y, cos * y - sin * x, z];
        let (position, [vx, vy, vz]) = (turn(satellite.position), turn(satellite.velocity));
        // Seen from the turning Earth, v loses ω × r.
        let velocity = [vx + EARTH_RADIANS_PER_SECOND * position[1], vy - EARTH_RADIANS_PER_SECOND * position[0], vz];
        let sight: Vector = std::array::from_fn(|axis| position[axis] - self.position_km[axis]);
        let [east, north, up] = [self.east, self.north, self.up].map(|axis| dot(sight, axis));
        LookAngles {
            elevation_deg: up.atan2(east.hypot(north)).to_degrees(),
            azimuth_deg: east.atan2(north).to_degrees().rem_euclid(360.0),
            receding_km_per_second: dot(sight, velocity) / dot(sight, sight).sqrt(),
        }
    }
}

/// The angle from the equinox to longitude zero.
pub(crate) fn sidereal_radians(unix_seconds: f64) -> f64 {
    sgp4::iau_epoch_to_sidereal_time((unix_seconds - J2000_UNIX_SECONDS) / JULIAN_YEAR_SECONDS)
}

fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_position_off_the_earth_is_refused_by_name() {
        let refusal =
            |latitude, longitude, altitude| Observer::new(latitude, longitude, altitude).unwrap_err().to_string();
        assert_eq!(
            refusal(91.0, 0.0, 0.0),
            "the latitude is 91, but must be from -90 to 90 degrees (south is negative)"
        );
        assert!(refusal(0.0, f64::NAN, 0.0).starts_with("the longitude"));
        assert!(refusal(0.0, 0.0, 30_000.0).starts_with("the altitude"));
    }
}
