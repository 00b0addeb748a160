//! Who gets in when too many are at the door.

use std::collections::HashMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::io::{self, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::{Semaphore, oneshot};
use tokio::time::timeout;

/// The connections that have not logged in yet, oldest first.
///
/// Were newcomers refused, anyone could lock the operator out with a few idle sockets. So a
/// newcomer displaces the oldest login of the address that has the most.
pub struct Logins {
    limit: usize,
    pending: Mutex<Vec<(IpAddr, oneshot::Sender<()>)>>,
}

/// Resolves when the login is displaced. Dropping it gives the place up.
pub type Ticket = oneshot::Receiver<()>;

impl Logins {
    pub fn new(limit: usize) -> Self {
        Self { limit, pending: Mutex::default() }
    }

    pub fn begin(&self, address: IpAddr) -> Ticket {
        if self.pending().len() >= self.limit {
            self.displace();
        }
        let (place, ticket) = oneshot::channel();
        self.pending().push((address, place));
        ticket
    }

    /// Ends one login in progress, if there is any.
    pub fn displace(&self) -> bool {
        let mut pending = self.pending();
        let mut counts = HashMap::<IpAddr, usize>::new();
        pending.iter().for_each(|(address, _)| *counts.entry(*address).or_default() += 1);
        let most = counts.values().max();
        let oldest = pending.iter().position(|(address, _)| counts.get(address) == most);
        oldest.map(|index| pending.remove(index)).is_some()
    }

    fn pending(&self) -> MutexGuard<'_, Vec<(IpAddr, oneshot::Sender<()>)>> {
        let mut pending = self.pending.lock().unwrap_or_else(PoisonError::into_inner);
        pending.retain(|(_, place)| !place.is_closed());
        pending
    }
}

/// Tells a client at once, and before any key exchange, that there is no room.
pub fn refuse(mut tcp: TcpStream, remote: SocketAddr, limit: usize) {
    /// Closing with the client's greeting unread would reset the connection and lose our reason,
    /// so a few refusals may wait for the client to close first.
    static LINGERING: Semaphore = Semaphore::const_new(16);

    let reason = format!("too many connections (--max-connections is {limit})");
    tracing::warn!(%remote, "refused an SSH connection: {reason}");
    let Ok(permit) = LINGERING.try_acquire() else { return };
    tokio::spawn(timeout(Duration::from_secs(1), async move {
        let _permit = permit;
        tcp.write_all(format!("{}\r\n", super::SERVER_ID).as_bytes()).await?;
        tcp.write_all(&disconnect_packet(&reason)).await?;
        tcp.shutdown().await?;
        io::copy(&mut tcp, &mut io::sink()).await
    }));
}

/// SSH_MSG_DISCONNECT in the clear (RFC 4253 sections 6 and 11.1).
fn disconnect_packet(reason: &str) -> Vec<u8> {
    const SSH_MSG_DISCONNECT: u8 = 1;
    let payload = [
        &[SSH_MSG_DISCONNECT][..],
        &(russh::Disconnect::TooManyConnections as u32).to_be_bytes(),
        &(reason.len() as u32).to_be_bytes(),
        reason.as_bytes(),
        &0u32.to_be_bytes(), // no language tag
    ]
    .concat();
    // At least 4 bytes of padding, to a multiple of 8 with the 5 bytes of lengths.
    let padding = (5 + payload.len() + 4).next_multiple_of(8) - 5 - payload.len();
    let length = (1 + payload.len() + padding) as u32;
    [&length.to_be_bytes()[..], &[padding as u8], &payload, &vec![0; padding]].concat()
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot::error::TryRecvError;

    use super::*;

    #[test]
    fn a_crowd_from_one_address_displaces_only_itself() {
        let logins = Logins::new(3);
        let mut operator = logins.begin([192, 0, 2, 1].into());
        let mut crowd: Vec<_> = (0..10).map(|_| logins.begin([192, 0, 2, 2].into())).collect();
        assert_eq!(operator.try_recv(), Err(TryRecvError::Empty));
        let waiting = crowd.iter_mut().map(|ticket| ticket.try_recv() == Err(TryRecvError::Empty));
        assert!(waiting.eq((0..10).map(|index| index >= 8)));
    }
}
