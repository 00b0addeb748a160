//! The thread that keeps the kernel, the policies and their status in step.

use std::collections::{HashMap, HashSet};
use std::net::Ipv6Addr;
use std::time::{Duration, Instant};

use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::RouteLwEnCapType;
use tokio::io::Interest;
use tracing::{info, warn};

use super::fib::Fib;
use super::message::KernelRoute;
use super::netlink::{self, Event, Kernel, Link, Monitor};
use super::rib::{Job, Policy, RouteStatus};
use super::route::{Slot, Target};
use super::underlay::{Features, NO_MPLS, NO_RSVP_TE, NO_SRV6, Underlay};
use super::{Error, PolicyId, Steering};
use crate::forwarding::{BATCH, Change, ControlPlane, Entry, Key, PathId, PathStatus, Route};

/// The kernel does not announce all that would make it accept a route: a new sysctl, a module.
const RETRY: Duration = Duration::from_secs(5);

/// Events handled between two batches of routes, so that a flood does not starve those.
const MAX_EVENTS: usize = 16 * 1024;

pub struct Worker {
    kernel: Kernel,
    monitor: Monitor,
    pub steering: Steering,
    underlay: Underlay,
    fib: Fib,
    entries: HashMap<PolicyId, Entry>,
    enabled_links: HashSet<u32>,
    reports: Vec<(PathId, PathStatus)>,
    /// Active paths that are up once their routes are written.
    installing: HashSet<PathId>,
    /// Slots to try again, with the trouble that was logged.
    failed: HashMap<Slot, RouteStatus>,
    /// Routes from before the restart may still wait for their policies.
    holding: bool,
    /// A rescan failed, so what we know of the kernel may be out of date.
    out_of_date: bool,
}

impl Worker {
    pub fn open() -> Result<Self, Error> {
        let kernel = Kernel::open()?;
        let mut worker = Self {
            // Listening starts before reading, so that no change falls between them.
            monitor: Monitor::open(&kernel)?,
            kernel,
            steering: Steering::default(),
            underlay: Underlay::default(),
            fib: Fib::default(),
            entries: HashMap::new(),
            enabled_links: HashSet::new(),
            reports: Vec::new(),
            installing: HashSet::new(),
            failed: HashMap::new(),
            holding: true,
            out_of_date: false,
        };
        for route in worker.scan()? {
            worker.steering.rib().revisit(route.slot);
            worker.fib.inherit(route);
        }
        let Features { mpls, srv6 } = worker.underlay.features();
        for (_, lack) in [(mpls, NO_MPLS), (srv6, NO_SRV6)].iter().filter(|(has, _)| !has) {
            warn!("{lack}; such paths will be down");
        }
        info!(inherited = worker.fib.inherited().count(), "forwarding through the kernel");
        Ok(worker)
    }

    pub async fn run(mut self, plane: impl ControlPlane) -> Result<(), Error> {
        let readable = self.monitor.readiness()?;
        let started = Instant::now();
        let mut next_retry = started + RETRY;
        loop {
            let hold_ends = started + self.steering.rib().restart_hold;
            if self.holding && Instant::now() >= hold_ends {
                self.holding = false;
                self.fib.inherited().for_each(|slot| self.steering.rib().revisit(slot));
            }
            if Instant::now() >= next_retry {
                next_retry = Instant::now() + RETRY;
                self.retry();
            }
            let heard = self.follow_kernel();
            self.settle(&plane);
            if self.write_batch() {
                tokio::task::yield_now().await;
                continue;
            }
            self.reports.extend(self.installing.drain().map(|path| (path, PathStatus::Up)));
            if heard || !self.reports.is_empty() {
                tokio::task::yield_now().await;
                continue;
            }
            let deadline = if self.holding { hold_ends.min(next_retry) } else { next_retry };
            tokio::select! {
                () = plane.changed() => {}
                () = self.steering.changed() => {}
                () = tokio::time::sleep_until(deadline.into()) => {}
                // The next round reads until there is nothing left.
                ready = readable.ready(Interest::READABLE | Interest::ERROR) => ready?.clear_ready(),
            }
        }
    }

    /// Tells the control plane what resolves, and takes its answer, until it has no more to say.
    /// Routes are written only then, so traffic goes from one path straight to the next.
    fn settle(&mut self, plane: &impl ControlPlane) {
        for id in self.underlay.take_affected(&mut |sid| self.kernel.lookup(sid.into())) {
            self.resolve(id);
        }
        loop {
            for reports in std::mem::take(&mut self.reports).chunks(BATCH) {
                plane.report(reports.to_vec());
            }
            let changes = plane.take_changes(BATCH);
            if changes.is_empty() {
                return;
            }
            changes.into_iter().for_each(|change| self.apply(change));
        }
    }

    fn apply(&mut self, change: Change) {
        match change {
            Change::Set(entry @ Entry { key: Key::Policy { color, endpoint }, .. }) => {
                self.entries.insert(PolicyId { color, endpoint }, entry);
                self.resolve(PolicyId { color, endpoint });
            }
            Change::Remove(Key::Policy { color, endpoint }) => {
                self.entries.remove(&PolicyId { color, endpoint });
                self.resolve(PolicyId { color, endpoint });
            }
            Change::Set(tunnel) => {
                self.reports.extend(tunnel.paths.iter().map(|path| {
                    let reason = match path.route {
                        Route::RsvpTe { .. } => NO_RSVP_TE,
                        _ => "the linux back end installs only SR policies, and this is a tunnel",
                    };
                    (path.id, PathStatus::Down { reason: reason.into() })
                }));
            }
            Change::Remove(Key::Tunnel { .. }) => {}
        }
    }

    fn resolve(&mut self, id: PolicyId) {
        self.underlay.release(id);
        let Some(entry) = self.entries.get(&id) else {
            return self.steering.rib().set_policy(id, None);
        };
        let mut target = entry.drop.then_some(Target::Blackhole);
        for path in &entry.paths {
            let lookup = &mut |sid: Ipv6Addr| self.kernel.lookup(sid.into());
            match self.underlay.resolve(id, &path.route, lookup) {
                Ok(hops) if entry.active == Some(path.id) => {
                    target = Some(Target::Forward(hops));
                    self.installing.insert(path.id);
                }
                Ok(_) => self.reports.push((path.id, PathStatus::Up)),
                Err(reason) => {
                    self.installing.remove(&path.id);
                    self.reports.push((path.id, PathStatus::Down { reason }));
                }
            }
        }
        let policy = Policy {
            target,
            awaits_path: entry.paths.is_empty(),
            drop_upon_invalid: entry.drop_upon_invalid,
            binding_label: entry.binding_label,
            binding_srv6_sid: entry.binding_srv6_sid,
            explicit_null: entry.explicit_null,
        };
        self.steering.rib().set_policy(id, Some(policy));
    }

    /// Returns whether there was anything to write.
    fn write_batch(&mut self) -> bool {
        let jobs = self.steering.rib().take_jobs(BATCH);
        let busy = !jobs.is_empty();
        for job in jobs {
            let slot = job.slot;
            let exception = self.write(job).err();
            let logged = self.failed.remove(&slot);
            if let Some(trouble) = exception.as_ref().filter(|e| **e != RouteStatus::Retained) {
                if logged.as_ref() != Some(trouble) {
                    warn!(route = %slot, reason = %trouble, "a route is not in effect");
                }
                self.failed.insert(slot, trouble.clone());
            }
            self.steering.rib().record(slot, exception);
        }
        busy
    }

    fn write(
        &mut self,
        Job { slot, target, backstop, may_return }: Job,
    ) -> Result<(), RouteStatus> {
        let worth_keeping = matches!(
            (self.fib.inherited_target(slot), &target),
            (Some(_), None) | (Some(Target::Forward(_)), Some(Target::Blackhole))
        );
        if self.holding && may_return && worth_keeping {
            return Err(RouteStatus::Retained);
        }
        let outcome = match (target, self.underlay.captured_by(slot)) {
            (None, _) => Ok(()),
            // The kernel has no such label route, but drops a label that it does not know.
            (Some(Target::Blackhole), _) if matches!(slot, Slot::Label(_)) => Ok(()),
            (Some(_), Some(sid)) => Err(RouteStatus::CapturesSid(sid)),
            (Some(target), None) => {
                let outcome = self.fib.set(&mut self.kernel, slot, target);
                self.fib.set_backstop(&mut self.kernel, slot, backstop);
                return outcome;
            }
        };
        self.fib.set_backstop(&mut self.kernel, slot, false);
        self.fib.remove(&mut self.kernel, slot);
        self.underlay.suspect(slot);
        outcome
    }

    /// Returns whether the kernel had anything to say.
    fn follow_kernel(&mut self) -> bool {
        let events = self.monitor.take_events(MAX_EVENTS);
        let heard = !events.is_empty();
        let (mut links_changed, mut rescan) = (false, false);
        for event in events {
            match event {
                // The kernel repeats a route of ours when its flags change.
                Event::RouteAdded { route, by_kernel: true } if route.is_ours() => {}
                Event::RouteAdded { route, .. } => self.follow_route(route, true),
                Event::RouteDeleted(route) => self.follow_route(route, false),
                Event::Link(link) => {
                    links_changed = true;
                    rescan |= self.follow_link(link) && self.fib.has_used(link.index);
                }
                Event::LookupsChanged => self.underlay.suspect_all(),
                Event::AddressDeleted { link } => rescan |= self.fib.has_used(link),
                Event::Overrun => rescan = true,
            }
        }
        if rescan {
            self.rescan();
        } else if links_changed {
            // The kernel announces a link before it has adjusted the routes. This waits for that.
            self.out_of_date |= self.probe().is_err();
        }
        heard
    }

    fn follow_route(&mut self, route: KernelRoute, present: bool) {
        let slot = route.slot;
        let mut rib = self.steering.rib();
        if route.backstop && !present {
            self.fib.forget_backstop(slot);
        }
        // The end of another's route leaves ours as it is.
        let touches_ours = route.takes_slot && (present || route.our_protocol);
        if (touches_ours && self.fib.disturb(slot)) || rib.is_claimed(slot) {
            rib.revisit(slot);
        }
        match slot {
            Slot::Label(label) => {
                self.underlay.set_label(label, present.then_some(route.next_hops))
            }
            Slot::Prefix { .. } => self.underlay.suspect(slot),
        }
    }

    /// Returns whether the link was taken down, and its routes with it.
    fn follow_link(&mut self, link: Link) -> bool {
        self.underlay.set_link(link.index, link.enabled && link.carrier);
        if link.enabled {
            self.enabled_links.insert(link.index);
        }
        !link.enabled && self.enabled_links.remove(&link.index)
    }

    fn retry(&mut self) {
        self.failed.keys().for_each(|&slot| self.steering.rib().revisit(slot));
        if self.out_of_date || self.probe().is_err() {
            self.rescan();
        }
    }

    /// Reads the kernel afresh, and restores what is missing of ours.
    fn rescan(&mut self) {
        let scanned = self.scan();
        self.out_of_date = scanned.is_err();
        match scanned {
            Ok(ours) => self
                .fib
                .compare(&ours)
                .into_iter()
                .for_each(|slot| self.steering.rib().revisit(slot)),
            Err(error) => warn!(%error, "cannot read the kernel's routes"),
        }
    }

    /// Reads the underlay, and returns our own routes.
    fn scan(&mut self) -> Result<Vec<KernelRoute>, netlink::Error> {
        self.probe()?;
        let links = self.kernel.links()?;
        let mut gone = self.enabled_links.clone();
        for link in links {
            gone.remove(&link.index);
            self.follow_link(link);
        }
        for index in gone {
            self.follow_link(Link { index, enabled: false, carrier: false });
        }
        self.underlay.suspect_all();

        let (mut ours, mut labels) = (Vec::new(), HashMap::new());
        for family in [AddressFamily::Inet, AddressFamily::Inet6, AddressFamily::Mpls] {
            for route in self.kernel.routes(family, family != AddressFamily::Mpls)? {
                if route.is_ours() || route.backstop {
                    ours.push(route);
                } else if let Slot::Label(label) = route.slot {
                    labels.insert(label, route.next_hops);
                }
            }
        }
        self.underlay.set_all_labels(labels);
        Ok(ours)
    }

    fn probe(&mut self) -> Result<(), netlink::Error> {
        let mpls = self.kernel.supports(RouteLwEnCapType::Mpls)?;
        let srv6 = self.kernel.supports(RouteLwEnCapType::Seg6)?;
        self.underlay.set_features(Features { mpls, srv6 });
        Ok(())
    }
}
