//! A connection to a mail server.

use std::path::PathBuf;
use std::time::Duration;

use bstr::ByteSlice;
use git_ferry_core::program::Console;
use git_ferry_core::{AtPath, Error, Result, expand_home, files, printable};
use lettre::Address;
use lettre::address::Envelope;
use lettre::transport::smtp::authentication::{Credentials, Mechanism};
use lettre::transport::smtp::client::{Certificate, CertificateStore, SmtpConnection, TlsParameters};
use lettre::transport::smtp::commands::{Ehlo, Mail, Rcpt, Rset};
use lettre::transport::smtp::extension::{ClientId, Extension};
use lettre::transport::smtp::response::Response;

use super::credential::Credential;
use super::settings::{Settings, unknown};

const PATIENCE: Duration = Duration::from_secs(120);
const MECHANISMS: [(&str, Mechanism); 3] =
    [("PLAIN", Mechanism::Plain), ("LOGIN", Mechanism::Login), ("XOAUTH2", Mechanism::Xoauth2)];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Encryption {
    /// STARTTLS if there is a password to protect.
    Unspecified,
    None,
    StartTls,
    Tls,
}

pub struct Server<'a> {
    settings: &'a Settings<'a>,
    pub host: String,
    port: Option<u16>,
    encryption: Encryption,
    user: Option<String>,
    mechanisms: Vec<Mechanism>,
    credential: Option<Credential>,
    is_verbose: bool,
}

/// What the server said that it takes.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub allows_8bit: bool,
    pub allows_utf8_addresses: bool,
    pub size: Option<usize>,
    /// On one connection.
    pub mails: Option<usize>,
}

pub struct Session {
    connection: SmtpConnection,
    pub limits: Limits,
}

impl<'a> Server<'a> {
    pub fn new(settings: &'a Settings<'a>, address: &str) -> Result<Self> {
        let (host, attached) =
            match address.rsplit_once(':').filter(|(host, _)| !host.contains(':') || host.ends_with(']')) {
                Some((host, port)) => (host, Some(port.to_owned())),
                None => (address, None),
            };
        let number = |port: String| match &port[..] {
            "smtp" => Ok(25),
            "smtps" | "submissions" => Ok(465),
            "submission" => Ok(587),
            _ => port.parse().map_err(|_| unknown("smtp-server-port", port.as_bytes())),
        };
        let encryption = match settings.choice("smtp-encryption", &["tls", "starttls", "ssl", "none", "plain"])? {
            _ if settings.flag("smtp-ssl").is_some() => Encryption::Tls,
            Some("ssl") => Encryption::Tls,
            Some("tls" | "starttls") => Encryption::StartTls,
            Some(_) => Encryption::None,
            None => Encryption::Unspecified,
        };
        let allowed = settings.word("smtp-auth").filter(|names| !names.trim().is_empty());
        let logs_in = allowed.as_deref() != Some("none") && settings.flag("smtp-auth").is_none_or(|flag| flag.is_on);
        let is_allowed = |name: &str| {
            allowed.as_ref().is_none_or(|all| all.split_whitespace().any(|it| it.eq_ignore_ascii_case(name)))
        };
        let mechanisms: Vec<Mechanism> =
            MECHANISMS.into_iter().filter(|(name, _)| is_allowed(name)).map(|(_, it)| it).collect();
        if logs_in && mechanisms.is_empty() {
            return Err(unknown("smtp-auth", allowed.unwrap_or_default().as_bytes())
                .with_hint("PLAIN, LOGIN and XOAUTH2 are supported"));
        }
        Ok(Self {
            settings,
            host: host.trim_matches(['[', ']']).into(),
            port: settings.word("smtp-server-port").or(attached).map(number).transpose()?,
            encryption,
            user: settings.word("smtp-user").filter(|user| logs_in && !user.is_empty()),
            mechanisms,
            credential: None,
            is_verbose: settings.number("smtp-debug")?.is_some_and(|level| level > 0),
        })
    }

    pub fn connect(&mut self, console: &mut Console<'_>) -> Result<Session> {
        let port = self.port.unwrap_or(if self.encryption == Encryption::Tls { 465 } else { 25 });
        let session = self
            .greet(port, console)
            .and_then(|mut session| self.log_in(&mut session.connection, console).map(|()| session));
        session.map_err(|error| error.at(format!("{}:{port}", printable(&self.host))))
    }

    fn greet(&self, port: u16, console: &mut Console<'_>) -> Result<Session> {
        let name = self.settings.word("smtp-domain").map_or_else(ClientId::default, ClientId::Domain);
        let tls = (self.encryption == Encryption::Tls).then(|| self.tls()).transpose()?;
        let mut connection = SmtpConnection::connect((&self.host[..], port), Some(PATIENCE), &name, tls.as_ref(), None)
            .map_err(failure)?;
        if self.encryption == Encryption::StartTls || self.encryption == Encryption::Unspecified && self.user.is_some()
        {
            if !connection.can_starttls() {
                return Err(Error::refused("the server does not offer STARTTLS, so nothing was sent")
                    .with_hint("try --smtp-encryption=ssl; --smtp-encryption=none sends everything, the password too, in plain text"));
            }
            connection.starttls(&self.tls()?, &name).map_err(failure)?;
        }
        // The library keeps only the extensions that it knows.
        let offer = connection.command(Ehlo::new(name)).map_err(failure)?;
        self.trace(&offer, console);
        let limit = |start: &str| {
            let numbers = offer
                .message()
                .filter_map(|line| line.to_uppercase().split_once(start)?.1.split(' ').next()?.parse().ok());
            numbers.filter(|&number| number > 0).last()
        };
        let [allows_8bit, allows_utf8_addresses] =
            [Extension::EightBitMime, Extension::SmtpUtfEight].map(|it| connection.server_info().supports_feature(it));
        let limits = Limits { allows_8bit, allows_utf8_addresses, size: limit("SIZE "), mails: limit("MAILMAX=") };
        Ok(Session { limits, connection })
    }

    fn tls(&self) -> Result<TlsParameters> {
        let mut builder = TlsParameters::builder(self.host.clone());
        match self.settings.text("smtp-ssl-cert-path") {
            None => {}
            Some(path) if path.is_empty() => builder = builder.dangerous_accept_invalid_certs(true),
            Some(path) => {
                let path = expand_home(&path);
                builder = builder.certificate_store(CertificateStore::None);
                let stored = if path.is_dir() {
                    let is_pem = |it: &PathBuf| std::fs::read(it).is_ok_and(|it| it.contains_str("BEGIN CERTIFICATE"));
                    files::list(&path)?.into_iter().filter(is_pem).collect()
                } else {
                    vec![path]
                };
                for file in stored {
                    let text = std::fs::read(&file).at_path(&file)?;
                    builder =
                        builder.add_root_certificate(Certificate::from_pem(&text).map_err(failure).at_path(&file)?);
                }
            }
        }
        builder.build_rustls().map_err(failure)
    }

    fn log_in(&mut self, connection: &mut SmtpConnection, console: &mut Console<'_>) -> Result<()> {
        let Some(user) = &self.user else { return Ok(()) };
        if connection.server_info().get_auth_mechanism(&self.mechanisms).is_none() {
            return Err(Error::refused("the server offers none of the allowed ways to log in")
                .with_hint("see --smtp-auth and --smtp-encryption"));
        }
        let host = self.port.map_or(self.host.clone(), |port| format!("{}:{port}", self.host));
        let fill = || Credential::fill(self.settings.config, &host, user, self.settings.word("smtp-pass"));
        let credential = self.credential.take().map_or_else(fill, Ok)?;
        match connection.auth(&self.mechanisms, &Credentials::new(user.clone(), credential.password.clone())) {
            Ok(reply) => {
                credential.report(true);
                self.credential = Some(credential);
                if self.is_verbose {
                    console.say(format_args!("<<< {} (logged in)", reply.code()));
                }
                Ok(())
            }
            // Its words are left out: a server may quote what it was sent.
            Err(error) if let Some(code) = error.status() => {
                if error.is_permanent() {
                    credential.report(false);
                }
                Err(Error::refused(format!("the server refused to log in {} ({code})", printable(user))))
            }
            Err(_) => Err(Error::refused(format!("the connection failed while logging in {}", printable(user)))),
        }
    }

    pub fn trace(&self, reply: &Response, console: &mut Console<'_>) {
        for line in reply.message().filter(|_| self.is_verbose) {
            console.say(format_args!("<<< {} {}", reply.code(), printable(line)));
        }
    }
}

impl Session {
    /// A server hangs up on a user who takes long to confirm.
    pub fn is_open(&mut self) -> bool {
        self.connection.test_connected()
    }

    /// Asks whether the server would take these recipients, and sends nothing.
    pub fn probe(&mut self, sender: &str, recipients: &[String]) -> Result<()> {
        self.connection.command(Mail::new(Some(address(sender)?), Vec::new())).map_err(failure)?;
        for recipient in recipients.iter().filter(|recipient| recipient.is_ascii()) {
            let asked = self.connection.command(Rcpt::new(address(recipient)?, Vec::new()));
            // A server that is only busy, or counts recipients, may still take the real mail.
            if let Some(error) = asked.err().filter(|error| !error.is_transient()) {
                return Err(failure(error).at(format!("the recipient {recipient}")));
            }
        }
        self.connection.command(Rset).map(drop).map_err(failure)
    }

    pub fn send(&mut self, sender: &str, recipients: &[String], mail: &[u8]) -> Result<Response> {
        let recipients = recipients.iter().map(|recipient| address(recipient)).collect::<Result<_>>()?;
        let envelope = Envelope::new(Some(address(sender)?), recipients).map_err(Error::invalid)?;
        self.connection.send(&envelope, &on_the_wire(mail)).map_err(failure)
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.connection.abort();
    }
}

pub fn on_the_wire(mail: &[u8]) -> Vec<u8> {
    bstr::concat(mail.lines().flat_map(|line| [line, b"\r\n"]))
}

pub fn address(text: &str) -> Result<Address> {
    text.parse().map_err(|_| Error::invalid(format!("'{}' is neither an alias nor a whole address", printable(text))))
}

fn failure(error: lettre::transport::smtp::Error) -> Error {
    let text = printable(error.to_string());
    let fault = Error::refused(&text);
    if text.contains("CaUsedAsEndEntity") {
        fault
            .with_hint("the server's own certificate is marked as an authority; make it with basicConstraints=CA:FALSE")
    } else if text.contains("certificate") {
        fault.with_hint("name the certificates to trust with --smtp-ssl-cert-path")
    } else {
        fault
    }
}
