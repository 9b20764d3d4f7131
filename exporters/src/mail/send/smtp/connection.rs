//! Commands out and replies in, over TCP or TLS, each within its time-out.

use std::fmt;
use std::io::{self, BufReader, Read, Write};
use std::net::{IpAddr, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use git_ferry_core::program::Console;
use git_ferry_core::{Error, printable};
use rustls::ClientConnection;

use super::reply::Reply;
use super::tls;

/// What the client is waiting for.
#[derive(Clone, Copy, Debug)]
pub enum Wait {
    /// The greeting, or the reply to `MAIL`, `RCPT` or any command that has no time-out of its own.
    Command,
    /// The reply to `DATA`.
    DataStart,
    /// Room to send more of the mail.
    DataBlock,
    /// The reply to the final dot. It is the longest, since giving up leaves the mail's fate unknown.
    DataEnd,
    /// A reply that changes nothing, such as that to `QUIT`.
    Farewell,
}

impl Wait {
    /// As in RFC 5321, 4.5.3.2.
    fn usual_timeout(self) -> Duration {
        match self {
            Self::Command => Duration::from_mins(5),
            Self::DataStart => Duration::from_mins(2),
            Self::DataBlock => Duration::from_mins(3),
            Self::DataEnd => Duration::from_mins(10),
            Self::Farewell => Duration::from_secs(2),
        }
    }
}

#[derive(Clone, Copy)]
pub struct Options {
    /// In place of all the usual time-outs.
    pub timeout: Option<Duration>,
    /// Show the conversation on standard error.
    pub is_verbose: bool,
}

impl Options {
    fn timeout_for(self, wait: Wait) -> Duration {
        match (wait, self.timeout) {
            (Wait::Farewell, _) | (_, None) => wait.usual_timeout(),
            (_, Some(timeout)) => timeout,
        }
    }
}

/// A socket that gives up at a deadline, however slowly the bytes trickle until then.
struct Socket {
    stream: TcpStream,
    deadline: Instant,
}

impl Socket {
    fn time_left(&self) -> io::Result<Duration> {
        let left = self.deadline.saturating_duration_since(Instant::now());
        if left.is_zero() { Err(io::ErrorKind::TimedOut.into()) } else { Ok(left) }
    }
}

/// Unix reports a time-out as `WouldBlock`, which rustls would take as a request to try again.
fn as_timeout(error: io::Error) -> io::Error {
    if error.kind() == io::ErrorKind::WouldBlock { io::ErrorKind::TimedOut.into() } else { error }
}

impl Read for Socket {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.stream.set_read_timeout(Some(self.time_left()?))?;
        self.stream.read(buffer).map_err(as_timeout)
    }
}

impl Write for Socket {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.set_write_timeout(Some(self.time_left()?))?;
        self.stream.write(bytes).map_err(as_timeout)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.stream.flush()
    }
}

/// The socket, and its encryption once that has begun.
struct Channel {
    socket: Socket,
    tls: Option<ClientConnection>,
}

impl Channel {
    fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(tls) = &mut self.tls else { return self.socket.write_all(bytes) };
        let mut stream = rustls::Stream::new(tls, &mut self.socket);
        stream.write_all(bytes)?;
        stream.flush()
    }
}

impl Read for Channel {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match &mut self.tls {
            Some(tls) => rustls::Stream::new(tls, &mut self.socket).read(buffer),
            None => self.socket.read(buffer),
        }
    }
}

/// The connection has failed, and can carry nothing more.
#[derive(Debug)]
pub struct Broken {
    cause: io::Error,
    timeout: Duration,
}

impl Broken {
    pub fn is_closed_by_server(&self) -> bool {
        use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
        matches!(self.cause.kind(), UnexpectedEof | BrokenPipe | ConnectionReset | ConnectionAborted)
    }
}

impl fmt::Display for Broken {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_closed_by_server() {
            out.write_str("the server closed the connection")
        } else if self.cause.kind() == io::ErrorKind::TimedOut {
            write!(out, "the server did not answer within {} s (ferry.smtpTimeout)", self.timeout.as_secs())
        } else if tls::is_untrusted(&self.cause) {
            out.write_str("the server's certificate is self-signed, or signed by an authority that is not trusted")
        } else {
            out.write_str(&printable(self.cause.to_string()))
        }
    }
}

impl From<Broken> for Error {
    fn from(broken: Broken) -> Self {
        let error = Self::refused(&broken);
        match tls::hint_for(&broken.cause) {
            Some(hint) => error.with_hint(hint),
            None => error,
        }
    }
}

pub struct Connection {
    channel: BufReader<Channel>,
    options: Options,
    /// The time-out of what is being done, for the message if it runs out.
    timeout: Duration,
    /// False once it has failed or is closing, and while a mail is on its way.
    takes_commands: bool,
}

impl Connection {
    /// Tries each of the host's addresses in turn.
    pub fn open(host: &str, port: u16, options: Options) -> Result<Self, Broken> {
        let timeout = options.timeout_for(Wait::Command);
        let stream = connect(host, port, timeout).map_err(|cause| Broken { cause, timeout })?;
        let channel = Channel { socket: Socket { stream, deadline: Instant::now() }, tls: None };
        Ok(Self { channel: BufReader::new(channel), options, timeout, takes_commands: false })
    }

    pub fn local_address(&self) -> Option<IpAddr> {
        self.channel.get_ref().socket.stream.local_addr().ok().map(|address| address.ip())
    }

    pub fn takes_commands(&self) -> bool {
        self.takes_commands
    }

    /// Shakes hands, which checks the server's certificate.
    pub fn start_tls(&mut self, mut tls: ClientConnection) -> Result<(), Broken> {
        self.begin(Wait::Command);
        // Such text would otherwise be read as if it had come encrypted.
        if !self.channel.buffer().is_empty() {
            return Err(self.broken(io::Error::other("the server sent plain text after it agreed to STARTTLS")));
        }
        while tls.is_handshaking() {
            if let Err(cause) = tls.complete_io(&mut self.channel.get_mut().socket) {
                return Err(self.broken(cause));
            }
        }
        self.channel.get_mut().tls = Some(tls);
        Ok(())
    }

    pub fn command(&mut self, line: &str, wait: Wait, console: &mut Console<'_>) -> Result<Reply, Broken> {
        self.show(format_args!(">>> {}", printable(line)), console);
        self.send(format!("{line}\r\n").as_bytes(), wait)?;
        self.reply(wait, console)
    }

    /// A step of logging in. Only the reply's code is shown, since a server may quote what it was sent.
    pub fn secret_command(&mut self, line: &str, console: &mut Console<'_>) -> Result<Reply, Broken> {
        self.send(format!("{line}\r\n").as_bytes(), Wait::Command)?;
        let reply = self.read_reply(Wait::Command)?;
        self.show(format_args!("<<< {} (logging in)", reply.code), console);
        Ok(reply)
    }

    /// After this, the connection takes no command until a reply has been read.
    pub fn send(&mut self, bytes: &[u8], wait: Wait) -> Result<(), Broken> {
        self.begin(wait);
        self.channel.get_mut().send(bytes).map_err(|cause| self.broken(cause))
    }

    pub fn reply(&mut self, wait: Wait, console: &mut Console<'_>) -> Result<Reply, Broken> {
        let reply = self.read_reply(wait)?;
        for line in &reply.lines {
            self.show(format_args!("<<< {} {line}", reply.code), console);
        }
        Ok(reply)
    }

    /// Gives the connection up without `QUIT`, which the server would take for a part of something else.
    pub fn abandon(&mut self) {
        self.takes_commands = false;
    }

    fn read_reply(&mut self, wait: Wait) -> Result<Reply, Broken> {
        self.begin(wait);
        let reply = Reply::read(&mut self.channel).map_err(|cause| self.broken(cause))?;
        self.takes_commands = !reply.is_closing();
        Ok(reply)
    }

    fn begin(&mut self, wait: Wait) {
        self.takes_commands = false;
        self.timeout = self.options.timeout_for(wait);
        self.channel.get_mut().socket.deadline = Instant::now() + self.timeout;
    }

    fn broken(&self, cause: io::Error) -> Broken {
        Broken { cause, timeout: self.timeout }
    }

    fn show(&self, line: fmt::Arguments<'_>, console: &mut Console<'_>) {
        if self.options.is_verbose {
            console.say(line);
        }
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // Every mail's fate is settled by now, so a failure here does not matter.
        if self.takes_commands && self.send(b"QUIT\r\n", Wait::Farewell).is_ok() {
            let _ = self.read_reply(Wait::Farewell);
        }
    }
}

fn connect(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let mut last_failure = io::Error::other("the name has no address");
    for address in (host, port).to_socket_addrs()? {
        match TcpStream::connect_timeout(&address, timeout) {
            Ok(stream) => {
                stream.set_nodelay(true)?;
                return Ok(stream);
            }
            Err(failure) => last_failure = failure,
        }
    }
    Err(last_failure)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_usual_timeouts_are_those_of_rfc_5321() {
        let options = Options { timeout: None, is_verbose: false };
        let waits = [Wait::Command, Wait::DataStart, Wait::DataBlock, Wait::DataEnd];
        assert_eq!(waits.map(|wait| options.timeout_for(wait).as_secs()), [300, 120, 180, 600]);
    }
}
