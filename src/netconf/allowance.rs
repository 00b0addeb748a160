//! An amount of memory that several holders share.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

#[derive(Clone)]
pub struct Allowance {
    used: Arc<AtomicUsize>,
    limit: usize,
}

/// A part of an allowance, which is given back when this is dropped.
pub struct Share {
    of: Allowance,
    amount: usize,
}

impl Allowance {
    pub fn new(limit: usize) -> Self {
        Self { used: Arc::default(), limit }
    }

    /// A share of nothing yet.
    pub fn share(&self) -> Share {
        Share { of: self.clone(), amount: 0 }
    }
}

impl Share {
    /// Fails, and changes nothing, if the others hold too much.
    pub fn resize(&mut self, amount: usize) -> bool {
        let resize = |used| Some(used - self.amount + amount).filter(|sum| *sum <= self.of.limit);
        let fits =
            amount == self.amount || self.of.used.fetch_update(Relaxed, Relaxed, resize).is_ok();
        self.amount = if fits { amount } else { self.amount };
        fits
    }

    pub fn is_empty(&self) -> bool {
        self.amount == 0
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        self.resize(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_add_up_and_come_back() {
        let allowance = Allowance::new(10);
        let (mut first, mut second) = (allowance.share(), allowance.share());
        assert!(first.resize(7) && second.resize(3));
        assert!(!second.resize(4) && !first.resize(8));
        drop(first);
        assert!(second.resize(10) && second.resize(0) && second.is_empty());
    }
}
