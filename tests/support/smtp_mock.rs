//! A mail server on loopback that misbehaves on request. It runs in a thread of the test, and knows no TLS.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

/// What the mock does about one line from the client. The end of a mail is the line `.`.
pub enum Action {
    Usual,
    /// Lines are parted by LF here. After 421 the mock hangs up.
    Reply(String),
    /// It says nothing, and waits for the client to leave.
    Stall,
    HangUp,
}

pub fn reply(text: &str) -> Action {
    Action::Reply(text.into())
}

#[derive(Clone, Default)]
pub struct Transaction {
    /// The whole `MAIL FROM` line.
    pub command: String,
    pub recipients: Vec<String>,
    pub text: String,
}

#[derive(Clone, Default)]
pub struct Log {
    pub connections: usize,
    /// Every line from the client, apart from the mails' own.
    pub lines: Vec<String>,
    pub current: Transaction,
    /// All that came whole and was not refused, whether the client heard so or not.
    pub delivered: Vec<Transaction>,
}

impl Log {
    /// How many lines, the one at hand included, start so.
    pub fn count(&self, start: &str) -> usize {
        self.lines.iter().filter(|line| line.starts_with(start)).count()
    }
}

pub struct Mock {
    pub port: u16,
    log: Arc<Mutex<Log>>,
}

impl Mock {
    /// `extensions` are the lines that it offers in reply to `EHLO`.
    pub fn start(extensions: &[&str], behaviour: impl Fn(&str, &Log) -> Action + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mock = Self { port: listener.local_addr().unwrap().port(), log: Arc::default() };
        let offer: String = extensions.iter().map(|extension| format!("250-{extension}\n")).collect();
        let offer = format!("250-mock.example.invalid\n{offer}250 HELP");
        let log = mock.log.clone();
        std::thread::spawn(move || {
            for stream in listener.incoming().flatten() {
                log.lock().unwrap().connections += 1;
                let _ = serve(stream, &offer, &behaviour, &log);
            }
        });
        mock
    }

    pub fn log(&self) -> Log {
        self.log.lock().unwrap().clone()
    }

    /// The command that sends through it, with no copies.
    pub fn send(&self, more: &str) -> String {
        let server = format!("--smtp-server=127.0.0.1 --smtp-server-port={} --smtp-encryption=none", self.port);
        format!("send-email {server} --confirm=never --suppress-cc=all --to=list@example.invalid {more}")
    }
}

fn serve(
    mut stream: TcpStream,
    offer: &str,
    behaviour: &dyn Fn(&str, &Log) -> Action,
    log: &Mutex<Log>,
) -> io::Result<()> {
    stream.write_all(b"220-mock.example.invalid\r\n220 ready\r\n")?;
    let mut is_in_mail = false;
    for line in BufReader::new(stream.try_clone()?).lines() {
        let line = line?;
        let mut log = log.lock().unwrap();
        if is_in_mail && line != "." {
            log.current.text += &format!("{}\n", line.strip_prefix('.').unwrap_or(&line));
            continue;
        }
        log.lines.push(line.clone());

        let action = match behaviour(&line, &log) {
            Action::Usual if line.starts_with("EHLO") => reply(offer),
            Action::Usual if line.starts_with("AUTH") => reply("235 welcome"),
            Action::Usual if line == "DATA" => reply("354 go on"),
            Action::Usual => reply("250 fine"),
            chosen => chosen,
        };
        if !matches!(&action, Action::Reply(text) if text.starts_with(['4', '5'])) {
            record(&line, &mut log);
        }
        match action {
            Action::Reply(text) => {
                is_in_mail = text.starts_with("354");
                stream.write_all(format!("{text}\n").replace('\n', "\r\n").as_bytes())?;
                if text.starts_with("421") {
                    break;
                }
            }
            Action::HangUp => break,
            Action::Stall | Action::Usual => {}
        }
    }
    Ok(())
}

fn record(line: &str, log: &mut Log) {
    if line.starts_with("MAIL") {
        log.current = Transaction { command: line.into(), ..Transaction::default() };
    } else if let Some(address) = line.strip_prefix("RCPT TO:") {
        log.current.recipients.push(address.trim_matches(['<', '>']).into());
    } else if line == "." {
        let mail = std::mem::take(&mut log.current);
        log.delivered.push(mail);
    }
}
