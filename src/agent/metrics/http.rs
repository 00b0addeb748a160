//! As much HTTP as a scraper needs: one GET for each connection, within bounds.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;
use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};

/// More wait in the kernel's queue, where they cost us no file descriptor.
const MAX_CONNECTIONS: usize = 32;
const MAX_REQUEST: usize = 8 * 1024;
const MAX_HEADERS: usize = 64;
/// For the whole exchange.
const PATIENCE: Duration = Duration::from_secs(5);

pub const TEXT: &str = "text/plain; charset=utf-8";

pub struct Page {
    pub content_type: &'static str,
    pub body: String,
}

/// Gives the page at a path, if there is one. It may block.
pub type Site = Arc<dyn Fn(&str) -> Option<Page> + Send + Sync>;

pub async fn serve(listener: TcpListener, site: Site) {
    let room = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = room.clone().acquire_owned().await {
        match listener.accept().await {
            Ok((stream, _)) => {
                let exchange = timeout(PATIENCE, exchange(stream, site.clone()));
                tokio::spawn(async move { drop((exchange.await, place)) });
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection for metrics");
                sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

async fn exchange(mut stream: TcpStream, site: Site) -> io::Result<()> {
    let request = read_request(&mut stream).await?;
    let wants_body = !matches!(&request, Ok((method, _)) if method == "HEAD");
    let outcome = match request {
        Ok((method, path)) if matches!(method.as_str(), "GET" | "HEAD") => {
            spawn_blocking(move || site(&path)).await?.ok_or("404 Not Found")
        }
        Ok(_) => Err("405 Method Not Allowed"),
        Err(status) => Err(status),
    };
    let (status, Page { content_type, body }) = match outcome {
        Ok(page) => ("200 OK", page),
        Err(status) => (status, Page { content_type: TEXT, body: format!("{status}\n") }),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n\
         Allow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if wants_body { &body } else { "" }
    );
    stream.write_all(response.as_bytes()).await?;
    stream.shutdown().await?;
    // Closing with input unread would reset the connection, and could cost the client its answer.
    tokio::io::copy(&mut stream.take(8 * MAX_REQUEST as u64), &mut tokio::io::sink())
        .await
        .map(drop)
}

/// The method and the path, or the status that refuses the request.
async fn read_request(
    stream: &mut TcpStream,
) -> io::Result<Result<(String, String), &'static str>> {
    let (mut buffer, mut length) = (vec![0; MAX_REQUEST], 0);
    while length < MAX_REQUEST {
        match stream.read(&mut buffer[length..]).await? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            count => length += count,
        }
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(&buffer[..length]) {
            Ok(httparse::Status::Partial) => {}
            Ok(httparse::Status::Complete(_)) => {
                let path = request.path.and_then(|target| target.split('?').next());
                let [method, path] = [request.method, path].map(Option::unwrap_or_default);
                return Ok(Ok((method.into(), path.into())));
            }
            Err(httparse::Error::TooManyHeaders) => break,
            Err(_) => return Ok(Err("400 Bad Request")),
        }
    }
    Ok(Err("431 Request Header Fields Too Large"))
}
