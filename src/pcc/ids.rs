//! Handing out PLSP-IDs and tunnel numbers.

pub type PlspId = u32;

/// Tunnel and association IDs have 16 bits, and association IDs 0 and 0xFFFF are reserved
/// (RFC 8697 section 6.1). Further tunnels reuse the IDs with an extended ID beside them.
pub(super) const IDS_PER_PAGE: u32 = 0xFFFE;

/// Numbers from zero, handed out in rotation so that a freed one rests as long as it can: a late
/// message about a removed LSP must not hit a new one.
#[derive(Debug, Default)]
pub(super) struct IdPool {
    users: Vec<u16>,
    in_use: u32,
    next: u32,
}

impl IdPool {
    pub fn in_use(&self) -> u32 {
        self.in_use
    }

    pub fn is_in_use(&self, id: u32) -> bool {
        self.users.get(id as usize).is_some_and(|users| *users > 0)
    }

    /// The next unused number below `limit`. It stays unused until it is acquired.
    pub fn find_free(&mut self, limit: u32) -> Option<u32> {
        let start = self.next.min(limit);
        let id = (start..limit).chain(0..start).find(|id| !self.is_in_use(*id))?;
        self.next = id + 1;
        Some(id)
    }

    pub fn acquire(&mut self, id: u32) {
        let index = id as usize;
        if self.users.len() <= index {
            self.users.resize(index + 1, 0);
        }
        self.in_use += u32::from(self.users[index] == 0);
        self.users[index] += 1;
    }

    pub fn release(&mut self, id: u32) {
        if let Some(users @ 1..) = self.users.get_mut(id as usize) {
            *users -= 1;
            self.in_use -= u32::from(*users == 0);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_freed_number_is_reused_last() {
        let mut pool = IdPool::default();
        let take = |pool: &mut IdPool| pool.find_free(3).inspect(|id| pool.acquire(*id));
        assert_eq!([take(&mut pool), take(&mut pool)], [Some(0), Some(1)]);
        pool.release(0);
        assert_eq!([take(&mut pool), take(&mut pool), take(&mut pool)], [Some(2), Some(0), None]);
        assert_eq!(pool.in_use(), 3);
    }
}
