//! The `NETCONF` event stream (RFC 5277).
//!
//! Publishing only queues a pointer. Each subscriber's own session renders, filters and sends.

use std::fmt::{self, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use jiff::Timestamp;
use tokio::sync::mpsc;

use super::allowance::{Allowance, Share};
use super::nacm::Access;
use super::operations::{Context, Selector};
use super::output::Output;
use super::sessions::{Session, Termination};
use crate::datastore::{Annotations, Builder, write_xml};

pub const NAMESPACE: &str = "urn:ietf:params:xml:ns:netconf:notification:1.0";

/// Publishes notifications. It never waits for a subscriber.
#[derive(Clone, Default)]
pub struct Notifier(Arc<Mutex<Vec<Subscriber>>>);

struct Subscriber {
    session: Arc<Session>,
    queue: mpsc::UnboundedSender<Queued>,
    /// What bounds the queue.
    room: Allowance,
    limit: usize,
}

/// A notification, and the room that it takes until it is sent.
pub type Queued = (Arc<Notification>, Share);

pub struct Subscription {
    pub queue: mpsc::UnboundedReceiver<Queued>,
    pub filter: Arc<Selector>,
}

type Fill = dyn Fn(&mut Builder, &Access) + Send + Sync;

pub struct Notification {
    name: &'static str,
    time: Timestamp,
    fill: Box<Fill>,
}

impl Notifier {
    /// Publishes the notification that has this name in the modules.
    pub fn publish(&self, name: &'static str, fill: impl Fn(&mut Builder) + Send + Sync + 'static) {
        self.publish_for_each(name, 1, move |builder, _| fill(builder));
    }

    /// For content that depends on what the subscriber may read. It takes the room of `weight`
    /// plain notifications.
    pub(super) fn publish_for_each(
        &self,
        name: &'static str,
        weight: usize,
        fill: impl Fn(&mut Builder, &Access) + Send + Sync + 'static,
    ) {
        let mut subscribers = self.subscribers();
        if subscribers.is_empty() {
            return;
        }
        let notification =
            Arc::new(Notification { name, time: Timestamp::now(), fill: Box::new(fill) });
        subscribers.retain(|Subscriber { session, queue, room, limit }| {
            // Alone in the queue, any notification fits.
            let mut share = room.share();
            if !share.resize(weight.min(limit.div_ceil(2))) {
                session.terminate(Termination::Overrun);
                return false;
            }
            queue.send((notification.clone(), share)).is_ok()
        });
    }

    pub(super) fn subscribe(
        &self,
        session: Arc<Session>,
        filter: Selector,
        limit: usize,
    ) -> Subscription {
        let ((sender, queue), room) = (mpsc::unbounded_channel(), Allowance::new(limit));
        self.subscribers().push(Subscriber { session, queue: sender, room, limit });
        Subscription { queue, filter: Arc::new(filter) }
    }

    fn subscribers(&self) -> MutexGuard<'_, Vec<Subscriber>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Notification {
    /// Sends it, if this subscriber may see it and its filter selects any of it.
    pub fn send(
        &self,
        context: &Context<'_>,
        filter: Option<&Selector>,
        out: &mut Output<'_>,
    ) -> fmt::Result {
        let (server, root) = (context.server, &context.server.schema.notifications);
        if !root.find(self.name).is_some_and(|schema| context.access.may_receive(schema)) {
            server.statistics.denied_notifications.increment();
            return Ok(());
        }
        let event = Builder::build(root, |root| {
            root.container(self.name, |content| (self.fill)(content, &context.access));
        });
        if filter.is_some_and(|filter| !filter.holds(root, &event, server.limits.max_xpath_steps)) {
            return Ok(());
        }
        context.count(|counters| &counters.out_notifications);
        write!(
            out,
            r#"<notification xmlns="{NAMESPACE}"><eventTime>{:.6}</eventTime>"#,
            self.time
        )?;
        write_xml(server.schema, &event, Annotations::default(), out)?;
        out.write_str("</notification>")?;
        out.end_message()
    }
}
