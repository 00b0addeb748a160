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
    /// Routes from before the restart, whose encapsulation we have not read.
    inherited: HashSet<Slot>,
    /// Routes that another changed or deleted. Some of our next hops may be left.
    disturbed: HashSet<Slot>,
    /// The links that any route has led over. Others come and go at no cost to us.
    links: HashSet<u32>,
}

impl Fib {
    pub fn inherit(&mut self, route: KernelRoute) {
        let target = match route.next_hops {
            hops if hops.is_empty() => Target::Blackhole,
            hops => Target::Forward(hops),
        };
        self.insert(route.slot, target);
        self.inherited.insert(route.slot);
    }

    pub fn inherited(&self) -> impl Iterator<Item = Slot> {
        self.inherited.iter().copied()
    }

    /// What the route from before the restart does, if it is still in the slot.
    pub fn inherited_target(&self, slot: Slot) -> Option<&Target> {
        self.routes.get(&slot).filter(|_| self.inherited.contains(&slot))
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.routes.keys().copied()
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

    /// Returns whether there was a route to remove.
    pub fn remove(&mut self, kernel: &mut Kernel, slot: Slot) -> bool {
        self.inherited.remove(&slot);
        self.disturbed.remove(&slot);
        let Some(target) = self.routes.remove(&slot) else { return false };
        if let Err(error) = kernel.delete(slot, &target) {
            warn!(route = %slot, %error, "cannot delete a route");
        }
        true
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
    // The first address of a prefix can be special, as 0.0.0.0 is.
    let inside = prefix.subnets(prefix.prefix_len() + 1).ok().and_then(Iterator::last);
    let best = kernel.lookup(inside.unwrap_or(prefix).addr());
    best.is_some_and(|best| best.slot == slot && !best.is_ours())
}
