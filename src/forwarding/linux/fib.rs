//! Our routes in the kernel. A slot is written over only while we know that it is ours.

use std::collections::{HashMap, HashSet};

use tracing::warn;

use super::message::KernelRoute;
use super::netlink::{Error, Kernel};
use super::rib::RouteStatus;
use super::route::{MAIN_TABLE, Slot, Target};

#[derive(Default)]
pub struct Fib {
    routes: HashMap<Slot, Target>,
    /// The slots that have our blackhole behind them.
    backstops: HashSet<Slot>,
    /// Routes from before the restart, whose encapsulation we have not read.
    inherited: HashSet<Slot>,
    /// Routes that another changed or deleted. Some of our next hops may be left.
    disturbed: HashSet<Slot>,
    /// The links that any route has led over. Others come and go at no cost to us.
    links: HashSet<u32>,
}

impl Fib {
    pub fn inherit(&mut self, route: KernelRoute) {
        self.inherited.insert(route.slot);
        if route.backstop {
            self.backstops.insert(route.slot);
            return;
        }
        let target = match route.next_hops {
            hops if hops.is_empty() => Target::Blackhole,
            hops => Target::Forward(hops),
        };
        self.insert(route.slot, target);
    }

    pub fn inherited(&self) -> impl Iterator<Item = Slot> {
        self.inherited.iter().copied()
    }

    /// What the route from before the restart does, if it is still in the slot.
    pub fn inherited_target(&self, slot: Slot) -> Option<&Target> {
        let backstop = self.backstops.contains(&slot).then_some(&Target::Blackhole);
        self.routes.get(&slot).or(backstop).filter(|_| self.inherited.contains(&slot))
    }

    /// Takes all that the kernel has of ours, and returns the slots that have lost something.
    pub fn compare(&mut self, present: &[KernelRoute]) -> Vec<Slot> {
        let present: HashSet<_> = present.iter().map(|it| (it.slot, it.backstop)).collect();
        let mut lost = Vec::from_iter(self.routes.keys().copied());
        lost.retain(|&slot| !present.contains(&(slot, false)) && self.disturb(slot));
        lost.extend(self.backstops.extract_if(|&slot| !present.contains(&(slot, true))));
        lost
    }

    /// Someone else deleted it.
    pub fn forget_backstop(&mut self, slot: Slot) {
        self.backstops.remove(&slot);
    }

    pub fn set_backstop(&mut self, kernel: &mut Kernel, slot: Slot, wanted: bool) {
        let done = match (wanted, self.backstops.contains(&slot)) {
            (true, false) => kernel.create_backstop(slot).map(|()| self.backstops.insert(slot)),
            (false, true) => kernel.delete_backstop(slot).map(|()| self.backstops.remove(&slot)),
            _ => return,
        };
        if let Err(error) = done {
            warn!(route = %slot, %error, "cannot change the blackhole behind a route");
        }
    }

    pub fn has_used(&self, link: u32) -> bool {
        self.links.contains(&link)
    }

    /// Someone else wrote to the slot. Returns whether we had a route there.
    pub fn disturb(&mut self, slot: Slot) -> bool {
        self.inherited.remove(&slot);
        if let Slot::Label(_) = slot {
            // A label has one route, and the kernel would let us delete it whoever owns it.
            return self.routes.remove(&slot).is_some();
        }
        let ours = self.routes.contains_key(&slot);
        if ours {
            self.disturbed.insert(slot);
        }
        ours
    }

    pub fn set(
        &mut self,
        kernel: &mut Kernel,
        slot: Slot,
        target: Target,
    ) -> Result<(), RouteStatus> {
        if self.disturbed.contains(&slot) {
            self.remove(kernel, slot);
        }
        let inherited = self.inherited.remove(&slot);
        let written = match self.routes.get(&slot) {
            Some(present) if *present == target && !inherited => Ok(()),
            Some(_) => kernel.replace(slot, &target),
            None => kernel.create(slot, &target),
        };
        if let Err(error) = written {
            // The former route would send traffic along a path that is no longer the policy's.
            self.remove(kernel, slot);
            return Err(refusal(&error));
        }
        self.insert(slot, target);
        if is_outranked(kernel, slot) { Err(RouteStatus::ForeignRoute) } else { Ok(()) }
    }

    pub fn remove(&mut self, kernel: &mut Kernel, slot: Slot) {
        self.inherited.remove(&slot);
        self.disturbed.remove(&slot);
        let Some(target) = self.routes.remove(&slot) else { return };
        if let Err(error) = kernel.delete(slot, &target) {
            warn!(route = %slot, %error, "cannot delete a route");
        }
    }

    fn insert(&mut self, slot: Slot, target: Target) {
        if let Target::Forward(hops) = &target {
            self.links.extend(hops.iter().map(|hop| hop.link));
        }
        self.routes.insert(slot, target);
    }
}

fn refusal(error: &Error) -> RouteStatus {
    if error.is(libc::EEXIST) {
        RouteStatus::ForeignRoute
    } else {
        RouteStatus::Refused(error.to_string())
    }
}

/// Whether another's route to the same prefix has a better metric. The kernel looks up only
/// what its rules lead to, so we can tell for the main table alone.
fn is_outranked(kernel: &mut Kernel, slot: Slot) -> bool {
    let Slot::Prefix { table: MAIN_TABLE, prefix } = slot else { return false };
    // An address may be special, as 0.0.0.0 is, or lie in a longer prefix, so several are tried.
    let parts = prefix.subnets((prefix.prefix_len() + 3).min(prefix.max_prefix_len()));
    let mut routes = parts.into_iter().flatten().filter_map(|part| kernel.lookup(part.addr()));
    routes.find(|route| route.slot == slot).is_some_and(|best| !best.is_ours())
}
