//! The PCC keeps monotonic time, and users read the time of day.

use std::sync::{Mutex, PoisonError};
use std::time::Instant;

use jiff::{SignedDuration, Timestamp};

/// The time of day at an instant. It reads the same each time, until the system clock is set.
pub fn time_of_day(instant: Instant) -> Timestamp {
    static ANCHOR: Mutex<Option<(Instant, Timestamp)>> = Mutex::new(None);
    let now = (Instant::now(), Timestamp::now());
    let mut anchor = ANCHOR.lock().unwrap_or_else(PoisonError::into_inner);
    anchor.take_if(|anchor| {
        at(*anchor, now.0).duration_since(now.1).abs() > SignedDuration::from_millis(500)
    });
    at(*anchor.get_or_insert(now), instant)
}

fn at((anchor, time): (Instant, Timestamp), instant: Instant) -> Timestamp {
    time + instant.saturating_duration_since(anchor) - anchor.saturating_duration_since(instant)
}
