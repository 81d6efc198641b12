//! A rate limit for each key, by the generic cell rate algorithm.

use std::collections::HashMap;
use std::num::NonZero;
use std::time::Duration;

use parking_lot::Mutex;
use wigwag_ingest::Timestamp;

/// Clients choose their keys. Past this many busy ones, the rest share one allowance.
const MAX_KEYS: usize = 10_000;
const SWEEP_INTERVAL: i128 = 1_000_000_000;

/// Times are in nanoseconds.
pub(crate) struct Throttle {
    period: i128,
    cost: i128,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// When each key has its whole allowance back, and the time of its latest item.
    keys: HashMap<String, (i128, i128)>,
    swept: i128,
}

impl Throttle {
    pub(crate) fn new(items: NonZero<u32>, period: Duration) -> Self {
        let period = period.as_nanos() as i128;
        Self {
            period,
            cost: period / i128::from(items.get()),
            state: Mutex::default(),
        }
    }

    /// Fails with the time until the whole allowance is back, since a client retries a whole batch.
    pub(crate) fn take(&self, key: &str, now: Timestamp) -> Result<(), Duration> {
        let now = now.as_nanosecond();
        let state = &mut *self.state.lock();
        if state.keys.len() >= MAX_KEYS && (now - state.swept).abs() >= SWEEP_INTERVAL {
            state.keys.retain(|_, (restored, _)| *restored > now);
            state.swept = now;
        }
        let has_room = state.keys.len() < MAX_KEYS || state.keys.contains_key(key);
        let key = if has_room { key } else { "" };
        let (restored, latest) = state.keys.entry(key.to_owned()).or_insert((now, now));
        // Uploads are decoded out of order, but a leap backwards means that the clock was set.
        if *latest - now > self.period {
            (*restored, *latest) = (now, now);
        }
        *latest = now.max(*latest);
        let debt = (*restored - *latest).max(0);
        if debt + self.cost > self.period {
            return Err(Duration::from_nanos(debt.try_into().unwrap_or(u64::MAX)));
        }
        *restored = *latest + debt + self.cost;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_keys_takes_bounded_memory_and_passes() {
        let throttle = Throttle::new(NonZero::new(1).unwrap(), Duration::from_secs(60));
        let at = |second| Timestamp::from_second(second).unwrap();
        let passed = (0..2 * MAX_KEYS).filter(|key| throttle.take(&key.to_string(), at(5)).is_ok());
        assert_eq!(passed.count(), MAX_KEYS + 1);
        assert_eq!(throttle.take("new", at(65)), Ok(()));
        assert_eq!(throttle.state.lock().keys.len(), 1);
    }
}
