//! A server that pushes messages to its subscribers, and hangs up on those that have gone idle.
//!
//! The table owns the sockets, so removing an entry closes its connection there and then. If a task
//! is in the middle of a message, its guard keeps that one socket open until the message is out.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::sleep;
use unlatched::{Atomic, Map};

const SUBSCRIBERS: u32 = 40;
const MESSAGE: &[u8] = b"news\n";
const PACE: Duration = Duration::from_millis(5);
const IDLE_LIMIT: Duration = Duration::from_millis(50);

struct Connection {
    socket: TcpStream,
    opened: Instant,
    /// Milliseconds after `opened`. It is changed in place, since a socket cannot be copied.
    /// A guard does not hold off a removal, so a sweep may miss a store that races with it. Here
    /// that only hangs up on a connection which had already reached the idle limit.
    last_used: Atomic<u64>,
}

impl Connection {
    fn is_idle(&self) -> bool {
        self.opened.elapsed() > Duration::from_millis(self.last_used.load()) + IDLE_LIMIT
    }

    async fn send(&self, mut message: &[u8]) -> io::Result<()> {
        self.last_used.store(self.opened.elapsed().as_millis() as u64);
        while !message.is_empty() {
            self.socket.writable().await?;
            match self.socket.try_write(message) {
                Ok(written) => message = &message[written..],
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }
}

type Table = Map<SocketAddr, Connection>;

/// Sends up to so many messages, and returns how many bytes that was.
async fn publish(table: Arc<Table>, peer: SocketAddr, messages: u32) -> io::Result<usize> {
    let mut sent = 0;
    for _ in 0..messages {
        sleep(PACE).await;
        let Some(connection) = table.get(&peer) else { break };
        connection.send(MESSAGE).await?;
        sent += MESSAGE.len();
    }
    Ok(sent)
}

/// Reads until the server hangs up, and returns how many bytes that was.
async fn subscribe(server: SocketAddr) -> io::Result<usize> {
    TcpStream::connect(server).await?.read_to_end(&mut Vec::new()).await
}

#[tokio::main]
async fn main() -> io::Result<()> {
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
    let table = Arc::new(Table::new());
    let (mut subscribers, mut publishers) = (JoinSet::new(), JoinSet::new());
    for messages in 0..SUBSCRIBERS {
        subscribers.spawn(subscribe(listener.local_addr()?));
        let (socket, peer) = listener.accept().await?;
        table
            .insert(peer, Connection { socket, opened: Instant::now(), last_used: Atomic::new(0) });
        publishers.spawn(publish(Arc::clone(&table), peer, messages));
    }

    while !table.is_empty() {
        sleep(IDLE_LIMIT).await;
        table.retain(|_, connection| !connection.is_idle());
        println!("{:2} connections are open", table.len());
    }

    // The table is still here and nothing has flushed it, yet every subscriber sees the end.
    let received = subscribers.join_all().await.into_iter().sum::<io::Result<usize>>()?;
    let sent = publishers.join_all().await.into_iter().sum::<io::Result<usize>>()?;
    assert_eq!(received, sent);
    println!("all {SUBSCRIBERS} were closed, and got all {sent} bytes that were sent");
    Ok(())
}
