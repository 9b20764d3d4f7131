//! An SMTP client (RFC 5321). This file connects, greets, encrypts and logs in; a [`Session`] then carries the mails.
//!
//! It is our own because resuming depends on details that mail libraries hide: which recipients a transaction had room
//! for, and whether a failure came before or after the final dot.

mod connection;
mod extensions;
mod login;
mod reply;
mod session;
mod tls;

use std::net::{IpAddr, Ipv4Addr};
use std::time::Duration;

use bstr::ByteSlice;
use git_ferry_core::program::Console;
use git_ferry_core::{Error, Result, printable};

use self::connection::{Connection, Options, Wait};
pub use self::extensions::Extensions;
use self::login::{Login, Mechanism, blames_credential};
pub use self::reply::Reply;
use self::session::refusal;
pub use self::session::{Envelope, Fate, Session};
use super::credential::Credential;
use super::settings::{Settings, unknown};

const TIMEOUT_KEY: &str = "ferry.smtpTimeout";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encryption {
    None,
    StartTls,
    /// From the first byte on.
    Tls,
}

pub struct Server<'a> {
    settings: &'a Settings<'a>,
    pub host: String,
    /// As the user gave it. Credential helpers hear of no other.
    given_port: Option<u16>,
    encryption: Encryption,
    options: Options,
    /// `None` if there is to be no login.
    user: Option<String>,
    mechanisms: Vec<Mechanism>,
    /// The one that worked, for the next connection.
    credential: Option<Credential>,
}

impl<'a> Server<'a> {
    /// `address` is a host, with or without a port.
    pub fn new(settings: &'a Settings<'a>, address: &str) -> Result<Self> {
        let mut host = address;
        let mut port = settings.word("smtp-server-port");
        if let Some((name, attached_port)) = address.rsplit_once(':')
            && (!name.contains(':') || name.ends_with(']'))
        {
            host = name;
            port.get_or_insert_with(|| attached_port.into());
        }

        let mechanisms = allowed_mechanisms(settings)?;
        let user = settings.word("smtp-user").filter(|user| !user.is_empty() && !mechanisms.is_empty());
        let encryption = match settings.choice("smtp-encryption", &["tls", "starttls", "ssl", "none", "plain"])? {
            _ if settings.flag("smtp-ssl").is_some() => Encryption::Tls,
            Some("ssl") => Encryption::Tls,
            Some("tls" | "starttls") => Encryption::StartTls,
            // A password goes in plain text only on request.
            None if user.is_some() => Encryption::StartTls,
            _ => Encryption::None,
        };
        let options = Options {
            timeout: chosen_timeout(settings)?,
            is_verbose: settings.number("smtp-debug")?.is_some_and(|level| level > 0),
        };
        Ok(Self {
            settings,
            host: host.trim_matches(['[', ']']).into(),
            given_port: port.as_deref().map(port_number).transpose()?,
            encryption,
            options,
            user,
            mechanisms,
            credential: None,
        })
    }

    pub fn connect(&mut self, console: &mut Console<'_>) -> Result<Session> {
        self.start_session(console).map_err(|error| error.at(format!("{}:{}", printable(&self.host), self.port())))
    }

    fn port(&self) -> u16 {
        self.given_port.unwrap_or(if self.encryption == Encryption::Tls { 465 } else { 25 })
    }

    fn start_session(&mut self, console: &mut Console<'_>) -> Result<Session> {
        let mut connection = self.open(console)?;
        let mut extensions = self.greet(&mut connection, console)?;
        if self.encryption == Encryption::StartTls {
            extensions = self.start_tls(&mut connection, &extensions, console)?;
        }
        self.log_in(&mut connection, &extensions, console)?;
        Ok(Session::new(connection, extensions))
    }

    /// Connects, and waits for the server's greeting.
    fn open(&self, console: &mut Console<'_>) -> Result<Connection> {
        let mut connection = Connection::open(&self.host, self.port(), self.options)?;
        if self.encryption == Encryption::Tls {
            connection.start_tls(tls::client(self.settings, &self.host)?)?;
        }
        let greeting = connection.reply(Wait::Command, console)?;
        if greeting.is_success() { Ok(connection) } else { Err(refusal("the connection", &greeting)) }
    }

    /// With `EHLO`, or with `HELO` if the server does not know that (RFC 5321, 3.2).
    fn greet(&self, connection: &mut Connection, console: &mut Console<'_>) -> Result<Extensions> {
        let name = self.client_name(connection)?;
        match connection.command(&format!("EHLO {name}"), Wait::Command, console) {
            Ok(reply) if reply.is_success() => return Ok(Extensions::of(&reply)),
            Ok(reply) if !reply.is_permanent_failure() => return Err(refusal("EHLO", &reply)),
            Err(broken) if !broken.is_closed_by_server() => return Err(broken.into()),
            _ => {}
        }

        // Some old servers hang up on `EHLO`, with or without a reply (RFC 1869, 4.7).
        let helo = format!("HELO {name}");
        let reply = match connection.command(&helo, Wait::Command, console) {
            Err(broken) if broken.is_closed_by_server() => {
                *connection = self.open(console)?;
                connection.command(&helo, Wait::Command, console)?
            }
            outcome => outcome?,
        };
        if reply.is_success() {
            return Ok(Extensions::default());
        }
        Err(refusal("both EHLO and HELO", &reply).with_hint("--smtp-domain sets the name that it is greeted with"))
    }

    /// What was offered in plain text no longer counts, so this asks again (RFC 3207, 4.2).
    fn start_tls(
        &self,
        connection: &mut Connection,
        offered: &Extensions,
        console: &mut Console<'_>,
    ) -> Result<Extensions> {
        if !offered.has_starttls {
            return Err(Error::refused("the server does not offer STARTTLS").with_hint(
                "try --smtp-encryption=ssl; --smtp-encryption=none sends everything, the password too, in plain text",
            ));
        }
        let client = tls::client(self.settings, &self.host)?;
        let reply = connection.command("STARTTLS", Wait::Command, console)?;
        if !reply.is_success() {
            return Err(refusal("STARTTLS", &reply));
        }
        connection.start_tls(client)?;

        let reply = connection.command(&format!("EHLO {}", self.client_name(connection)?), Wait::Command, console)?;
        if reply.is_success() { Ok(Extensions::of(&reply)) } else { Err(refusal("EHLO", &reply)) }
    }

    /// A full domain name, or else this end's address in brackets (RFC 5321, 4.1.4).
    fn client_name(&self, connection: &Connection) -> Result<String> {
        if let Some(given) = self.settings.word("smtp-domain").filter(|given| !given.is_empty()) {
            if !given.bytes().all(|byte| byte.is_ascii_graphic()) {
                return Err(unknown("smtp-domain", given.as_bytes()).with_hint("write a host name in ASCII"));
            }
            return Ok(given);
        }
        let own = hostname::get().unwrap_or_default().to_string_lossy().into_owned();
        if own.contains('.') && own.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte)) {
            return Ok(own);
        }
        Ok(match connection.local_address().unwrap_or(Ipv4Addr::LOCALHOST.into()) {
            IpAddr::V4(address) => format!("[{address}]"),
            IpAddr::V6(address) => format!("[IPv6:{address}]"),
        })
    }

    fn log_in(&mut self, connection: &mut Connection, offered: &Extensions, console: &mut Console<'_>) -> Result<()> {
        let Some(user) = &self.user else { return Ok(()) };
        let mechanism = self.choose_mechanism(offered)?;

        // A token can run out between two connections of one series.
        let credential = match self.credential.take() {
            Some(credential) if !credential.has_expired() => credential,
            _ => {
                let host = self.given_port.map_or(self.host.clone(), |port| format!("{}:{port}", self.host));
                Credential::fill(self.settings.config, &host, user, self.settings.text("smtp-pass"))?
            }
        };
        let login = Login {
            mechanism,
            user: credential.user(),
            secret: credential.password(),
            host: &self.host,
            port: self.port(),
        };
        let user = printable(login.user);
        let reply = login.run(connection, console).map_err(|broken| {
            // A malformed reply is not quoted, since it may quote the password.
            let how = if broken.is_closed_by_server() { "the server hung up" } else { "the connection failed" };
            Error::refused(format!("{how} while logging in {user}"))
        })?;

        if reply.is_success() {
            credential.approve();
            self.credential = Some(credential);
            return Ok(());
        }
        let error = Error::refused(format!("the server refused to log in {user} ({})", reply.code));
        if !blames_credential(&reply) {
            return Err(error);
        }
        credential.reject();
        Err(error.with_hint(format!("check the user name, and the password or token; {} was tried", mechanism.name())))
    }

    fn choose_mechanism(&self, offered: &Extensions) -> Result<Mechanism> {
        let is_offered = |mechanism: &Mechanism| offered.mechanisms.iter().any(|name| name == mechanism.name());
        self.mechanisms.iter().copied().find(is_offered).ok_or_else(|| {
            let hint = match &offered.mechanisms[..] {
                [] => "it offers no login here; see --smtp-encryption, or give --no-smtp-auth".into(),
                names => format!("it offers {}; see --smtp-auth", names.join(", ")),
            };
            Error::refused("the server offers none of the allowed ways to log in").with_hint(hint)
        })
    }
}

/// In the user's order. None if logging in is turned off.
fn allowed_mechanisms(settings: &Settings<'_>) -> Result<Vec<Mechanism>> {
    let names = settings.word("smtp-auth").unwrap_or_default();
    if names == "none" || settings.flag("smtp-auth").is_some_and(|flag| !flag.is_on) {
        return Ok(Vec::new());
    }
    if names.trim().is_empty() {
        return Ok(Mechanism::ALL.into());
    }
    let known: Vec<Mechanism> = names.split_whitespace().filter_map(Mechanism::named).collect();
    if known.is_empty() {
        let supported = Mechanism::ALL.map(Mechanism::name).join(", ");
        return Err(unknown("smtp-auth", names.as_bytes()).with_hint(format!("these are supported: {supported}")));
    }
    Ok(known)
}

fn chosen_timeout(settings: &Settings<'_>) -> Result<Option<Duration>> {
    const DAY: u64 = 24 * 60 * 60;
    match settings.config.count(TIMEOUT_KEY)? {
        None => Ok(None),
        Some(seconds @ 1..=DAY) => Ok(Some(Duration::from_secs(seconds))),
        Some(_) => Err(settings.config.bad_value(TIMEOUT_KEY, &format!("from 1 to {DAY} seconds"))),
    }
}

fn port_number(port: &str) -> Result<u16> {
    match port {
        "smtp" => Ok(25),
        "smtps" | "ssmtp" | "submissions" => Ok(465),
        "submission" => Ok(587),
        _ => port.parse().map_err(|_| unknown("smtp-server-port", port.as_bytes())),
    }
}

/// With CRLF at the end of every line.
pub fn with_crlf(mail: &[u8]) -> Vec<u8> {
    bstr::concat(mail.lines().flat_map(|line| [line, b"\r\n"]))
}

/// An envelope takes only whole addresses.
pub fn check_address(text: &str) -> Result<()> {
    match text.parse::<lettre::Address>() {
        Ok(_) => Ok(()),
        Err(_) => Err(Error::invalid(format!("'{}' is neither an alias nor a whole address", printable(text)))),
    }
}
