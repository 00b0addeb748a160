//! What tests of the data tree share.

use proptest::test_runner::{Config, RngSeed};

/// Property tests run the same cases each time.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(9863), failure_persistence: None, ..Config::default() }
}
