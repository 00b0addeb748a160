//! Opening the TCP connection to a PCE.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::AsRawFd;

use tokio::net::{TcpSocket, TcpStream};

use crate::pcc::config::{Auth, PeerConfig};

/// The stream and our end of it.
pub(super) async fn connect(peer: &PeerConfig) -> Result<(TcpStream, SocketAddr), String> {
    let remote = SocketAddr::new(peer.address, peer.port);
    let failed = |error| format!("cannot connect to {remote}: {error}");
    let (socket, any): (_, IpAddr) = match peer.address {
        IpAddr::V4(_) => (TcpSocket::new_v4(), Ipv4Addr::UNSPECIFIED.into()),
        IpAddr::V6(_) => (TcpSocket::new_v6(), Ipv6Addr::UNSPECIFIED.into()),
    };
    let socket = socket.map_err(failed)?;
    if peer.source_address.is_some() || peer.source_port.is_some() {
        let source =
            SocketAddr::new(peer.source_address.unwrap_or(any), peer.source_port.unwrap_or(0));
        // Several peers may want port 4189, and the last connection may be in TIME-WAIT.
        let bound = socket.set_reuseaddr(true).and_then(|()| socket.bind(source));
        bound.map_err(|error| format!("cannot use {source} as the source: {error}"))?;
    }
    if let Auth::Md5(key) = &peer.auth {
        let signed = sign_with_md5(&socket, remote, key.0.as_bytes());
        signed.map_err(|error| format!("cannot turn TCP-MD5 on: {error}"))?;
    }
    let stream = socket.connect(remote).await.map_err(failed)?;
    stream.set_nodelay(true).map_err(failed)?;
    let local = stream.local_addr().map_err(failed)?;
    // With nobody listening, TCP's simultaneous open joins a socket to itself.
    if (local.ip(), local.port()) == (remote.ip(), remote.port()) {
        return Err(format!(
            "the connection to {remote} came back to ourselves: no PCE listens there"
        ));
    }
    Ok((stream, local))
}

/// RFC 2385, as tcp(7) has it.
fn sign_with_md5(socket: &TcpSocket, remote: SocketAddr, key: &[u8]) -> io::Result<()> {
    /// `struct tcp_md5sig` of linux/tcp.h.
    #[repr(C)]
    struct Md5Signature {
        address: socket2::SockAddrStorage,
        flags: u8,
        prefix_length: u8,
        key_length: u16,
        interface: i32,
        key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
    }

    let mut signature = Md5Signature {
        address: socket2::SockAddr::from(remote).as_storage(),
        flags: 0,
        prefix_length: 0,
        key_length: key.len() as u16,
        interface: 0,
        key: [0; _],
    };
    let too_long = || io::Error::other("md5-key is longer than 80 bytes");
    signature.key.get_mut(..key.len()).ok_or_else(too_long)?.copy_from_slice(key);
    // SAFETY: no crate that we use wraps this option. The descriptor is open for as long as
    // `socket` is borrowed, and the kernel only reads the structure, whose size it is given.
    let status = unsafe {
        libc::setsockopt(
            socket.as_raw_fd(),
            libc::IPPROTO_TCP,
            libc::TCP_MD5SIG,
            (&raw const signature).cast(),
            size_of::<Md5Signature>() as libc::socklen_t,
        )
    };
    if status == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
