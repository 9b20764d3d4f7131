//! The way out: a server, or a program like sendmail.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::time::Duration;

use bstr::{BString, ByteSlice};
use git_ferry_core::program::{Console, shell};
use git_ferry_core::{Config, Error, Result, path_from_bytes, printable};

use super::address::Directory;
use super::settings::Settings;
use super::smtp::{Envelope, Extensions, Fate, Reply, Server, Session, check_address, with_crlf};
use super::thread::bare_id;

/// These replace each mail's Message-ID, and name the new one in their reply.
const OUTLOOK_HOSTS: [&str; 2] = ["smtp.office365.com", "smtp-mail.outlook.com"];

pub struct Transport<'a> {
    route: Route<'a>,
    /// Where bounces go.
    sender: String,
    takes_reported_id: Option<bool>,
}

enum Route<'a> {
    Program(Program<'a>),
    Smtp(Box<Relay<'a>>),
}

/// What came of handing a mail over once.
pub struct Attempt {
    /// How many of the recipients, from the first on, it was for.
    pub recipients: usize,
    pub fate: Fate,
}

impl<'a> Transport<'a> {
    pub fn new(settings: &'a Settings<'a>, directory: &Directory, from: &[u8]) -> Result<Self> {
        let given_sender = settings.text("envelope-sender");
        let sender: String = match &given_sender {
            Some(given) if given != "auto" => directory.person(given)?.email.to_string(),
            _ => from.as_bstr().to_string(),
        };
        let batch_size = settings.number("batch-size")?;
        let delay = settings.number("relogin-delay")?;
        if delay.is_some() && batch_size.is_none() {
            return Err(Error::usage("`batch-size` and `relogin` must be specified together"));
        }

        let mut options = settings.configured_and_given("smtp-server-option");
        if given_sender.is_some() {
            options.extend(["-f".into(), sender.clone().into()]);
        }
        options.push("-i".into());

        // A server on the command line outranks a configured command.
        let prefers_server = settings.flag("smtp-server").is_some() && settings.flag("sendmail-cmd").is_none();
        let server = settings.word("smtp-server").or_else(installed_sendmail).unwrap_or_else(|| "localhost".into());
        let config: &Config = settings.config;
        let route = match settings.text("sendmail-cmd") {
            Some(command) if !prefers_server => Route::Program(Program { command, options, config }),
            _ if Path::new(&server).is_absolute() => {
                Route::Program(Program { command: shell_words::quote(&server).as_bytes().into(), options, config })
            }
            _ => Route::Smtp(Box::new(Relay {
                server: Server::new(settings, &server)?,
                session: None,
                batch_size: batch_size.filter(|&size| size > 0).map(|size| size as usize),
                pause: Duration::from_secs(delay.unwrap_or(0).into()),
            })),
        };
        Ok(Self { route, sender, takes_reported_id: settings.switch("outlook-id-fix")? })
    }

    pub fn envelope<'e>(&'e self, recipients: &'e [String]) -> Envelope<'e> {
        Envelope { sender: &self.sender, recipients }
    }

    /// Fails on an address that this route cannot take. A program also knows the users of its machine.
    pub fn check(&self, recipients: &[String]) -> Result<()> {
        if let Route::Smtp(_) = self.route {
            recipients.iter().chain([&self.sender]).try_for_each(|address| check_address(address))?;
        }
        Ok(())
    }

    /// Connects and logs in, and tells what the server offers. Of a program that is not known.
    pub fn open(&mut self, console: &mut Console<'_>) -> Result<Option<Extensions>> {
        let Route::Smtp(relay) = &mut self.route else { return Ok(None) };
        relay.with_session(console, |session, _| Ok(Some(session.extensions.clone())))
    }

    /// Fails if the server says that it would never take one of the recipients. Nothing is sent.
    pub fn probe(&mut self, mut recipients: &[String], console: &mut Console<'_>) -> Result<()> {
        let Route::Smtp(relay) = &mut self.route else { return Ok(()) };
        while !recipients.is_empty() {
            let envelope = Envelope { sender: &self.sender, recipients };
            let asked = relay.with_session(console, |session, console| session.probe(envelope, console))?;
            recipients = &recipients[asked..];
        }
        Ok(())
    }

    /// Hands the mail over for as many of the recipients as one transaction takes. After an error, nobody has it.
    ///
    /// `announce` is told those recipients at the last moment at which the mail can still be held back.
    pub fn send(
        &mut self,
        recipients: &[String],
        mail: &[u8],
        announce: impl FnOnce(&[String]) -> Result<()>,
        console: &mut Console<'_>,
    ) -> Result<Attempt> {
        match &mut self.route {
            Route::Program(program) => {
                announce(recipients)?;
                Ok(Attempt { recipients: recipients.len(), fate: program.run(recipients, mail) })
            }
            Route::Smtp(relay) => relay.send(Envelope { sender: &self.sender, recipients }, mail, announce, console),
        }
    }

    /// The Message-ID that the server says it has given the mail.
    pub fn reported_id(&self, reply: &Reply, recipients: &[String]) -> Option<Vec<u8>> {
        let Route::Smtp(relay) = &self.route else { return None };
        // Other servers put the names of their queue there.
        let is_outlook = OUTLOOK_HOSTS.iter().any(|host| host.eq_ignore_ascii_case(&relay.server.host))
            || reply.lines.iter().any(|line| line.contains("[Hostname="));
        if !self.takes_reported_id.unwrap_or(is_outlook) {
            return None;
        }
        let is_address = |text: &str| recipients.iter().chain([&self.sender]).any(|it| it.eq_ignore_ascii_case(text));
        let mut bracketed = reply.lines.iter().filter_map(|line| Some(line.split_once('<')?.1.split_once('>')?.0));
        let id = bracketed.find(|text| text.contains('@') && !is_address(text))?;
        bare_id(id.as_bytes())
    }

    /// The envelope, for the log.
    pub fn describe(&self, recipients: &[String]) -> String {
        match &self.route {
            Route::Program(program) => {
                let arguments = bstr::join(" ", program.arguments(recipients));
                format!("Sendmail: {} {}\n", printable(&program.command), printable(arguments))
            }
            Route::Smtp(relay) => {
                let lines: String = recipients.iter().map(|recipient| format!("RCPT TO:<{recipient}>\n")).collect();
                format!("Server: {}\nMAIL FROM:<{}>\n{lines}", relay.server.host, self.sender)
            }
        }
    }
}

/// A server, and the connection to it, which is made anew whenever that is needed.
struct Relay<'a> {
    server: Server<'a>,
    session: Option<Session>,
    /// The most mails on one connection, and the time to wait after them.
    batch_size: Option<usize>,
    pause: Duration,
}

impl Relay<'_> {
    fn send(
        &mut self,
        envelope: Envelope<'_>,
        mail: &[u8],
        announce: impl FnOnce(&[String]) -> Result<()>,
        console: &mut Console<'_>,
    ) -> Result<Attempt> {
        let mail = with_crlf(mail);
        let recipients = self.with_session(console, |session, console| session.upload(envelope, &mail, console))?;
        let mut session = self.session.take().expect("a step that succeeds leaves its session");

        // If this fails, dropping the session in mid-mail makes the server discard it.
        announce(&envelope.recipients[..recipients])?;
        let fate = session.finish(console);
        self.session = Some(session);
        Ok(Attempt { recipients, fate })
    }

    /// Runs a step that delivers nothing, and so may be repeated.
    ///
    /// Servers close a connection that has carried many mails, or has waited long for the user to confirm one. A step
    /// that fails so on a connection that was open already gets one more try, on a new one.
    fn with_session<T>(
        &mut self,
        console: &mut Console<'_>,
        step: impl Fn(&mut Session, &mut Console<'_>) -> Result<T>,
    ) -> Result<T> {
        let is_batch_done = |session: &mut Session| self.batch_size.is_some_and(|size| session.mails >= size);
        if self.session.take_if(is_batch_done).is_some() {
            std::thread::sleep(self.pause);
        }
        if let Some(session) = &mut self.session
            && !session.is_full()
        {
            match step(session, console) {
                Err(_) if session.is_spent() => {}
                outcome => return outcome,
            }
        }
        self.session = None;
        let session = self.server.connect(console)?;
        step(self.session.insert(session), console)
    }
}

struct Program<'a> {
    config: &'a Config,
    command: BString,
    /// What comes before the recipients.
    options: Vec<BString>,
}

impl Program<'_> {
    fn arguments(&self, recipients: &[String]) -> Vec<BString> {
        self.options.iter().cloned().chain(recipients.iter().cloned().map(BString::from)).collect()
    }

    fn run(&self, recipients: &[String], mail: &[u8]) -> Fate {
        let failure = |what: String| Error::refused(format!("'{}' {what}", printable(&self.command)));
        let mut command = shell(&self.command);
        self.config.hand_down(&mut command);
        command.args(self.arguments(recipients).iter().map(|word| path_from_bytes(word))).stdin(Stdio::piped());
        let mut child = match command.spawn() {
            Ok(child) => child,
            Err(error) => return Fate::Refused(failure(format!("cannot be run: {error}"))),
        };
        let has_read_all = child.stdin.take().is_some_and(|mut input| input.write_all(mail).is_ok());
        let status = match child.wait() {
            Ok(status) => status,
            Err(error) => return Fate::Unknown(failure(format!("cannot be waited for: {error}"))),
        };
        match status.code() {
            Some(0) if has_read_all => Fate::Accepted(None),
            Some(0) => Fate::Unknown(failure("ended before it had read the whole mail".into())),
            // The shell reports a signal as 128 and its number.
            None | Some(129..=159) => Fate::Unknown(failure(format!("was killed ({status})"))),
            Some(_) => Fate::Refused(failure(format!("did not take the mail ({status})"))),
        }
    }
}

fn installed_sendmail() -> Option<String> {
    let usual = ["/usr/sbin/sendmail", "/usr/lib/sendmail"].map(PathBuf::from).into_iter().find(|path| path.is_file());
    usual.or_else(|| on_path("sendmail")).map(|path| path.to_string_lossy().into_owned())
}

pub fn on_path(program: &str) -> Option<PathBuf> {
    let folders = std::env::var_os("PATH")?;
    std::env::split_paths(&folders)
        .filter(|folder| folder.is_absolute())
        .map(|folder| folder.join(program))
        .find(|path| path.is_file())
}
