//! Mail transactions on a connection that is greeted and logged in (RFC 5321, 3.3).
//!
//! A transaction has two halves. Until the final dot, a failure means that the server has not taken the mail. From the
//! dot on, only the server's reply can tell. So [`Session::upload`] stops short of the dot, and the caller records what
//! it is about to do before it calls [`Session::finish`].

use bstr::ByteSlice;
use git_ferry_core::program::Console;
use git_ferry_core::{Error, Result, printable};

use super::connection::{Connection, Wait};
use super::extensions::Extensions;
use super::reply::Reply;

const START_MAIL_INPUT: u16 = 354;
/// So much of a mail has one time-out.
const DATA_BLOCK: usize = 16 << 10;

#[derive(Clone, Copy)]
pub struct Envelope<'a> {
    pub sender: &'a str,
    pub recipients: &'a [String],
}

/// What has become of a mail that was handed over whole.
pub enum Fate {
    /// With the server's reply. A program gives none.
    Accepted(Option<Reply>),
    Refused(Error),
    /// It may be on its way, or not.
    Unknown(Error),
}

pub struct Session {
    connection: Connection,
    pub extensions: Extensions,
    /// Those that were begun, as a server counts them.
    transactions: usize,
    /// Those of them that ended with a mail.
    pub mails: usize,
    /// The server has said 452 to the first recipient of a transaction, so its limit is on the connection.
    is_out_of_recipients: bool,
}

impl Session {
    pub fn new(connection: Connection, extensions: Extensions) -> Self {
        Self { connection, extensions, transactions: 0, mails: 0, is_out_of_recipients: false }
    }

    /// Whether the server has announced that it takes no further transaction on this connection.
    pub fn is_full(&self) -> bool {
        self.extensions.transaction_limit.is_some_and(|limit| self.transactions >= limit)
    }

    /// After a failure: whether that was the connection's, so that a new one may do better.
    pub fn is_spent(&self) -> bool {
        !self.connection.takes_commands() || self.is_out_of_recipients
    }

    /// Asks whether the server would take the recipients, and sends nothing. Returns how many it has asked about.
    pub fn probe(&mut self, envelope: Envelope<'_>, console: &mut Console<'_>) -> Result<usize> {
        self.begin(envelope, b"", console)?;
        let mut asked: usize = 0;
        for recipient in self.within_limit(envelope.recipients) {
            let reply = self.name_recipient(recipient, console)?;
            if reply.is_too_many_recipients() && asked > 0 {
                break;
            }
            // A server that is only busy may still take the real mail.
            if reply.is_closing() || reply.is_permanent_failure() && !reply.is_too_many_recipients() {
                return Err(refused_recipient(recipient, &reply));
            }
            asked += 1;
        }
        let reply = self.connection.command("RSET", Wait::Command, console)?;
        if reply.is_success() { Ok(asked) } else { Err(refusal("RSET", &reply)) }
    }

    /// Sends all of a transaction but the final dot. The lines of `mail` end in CRLF.
    ///
    /// Returns how many of the recipients, from the first on, this transaction has room for.
    pub fn upload(&mut self, envelope: Envelope<'_>, mail: &[u8], console: &mut Console<'_>) -> Result<usize> {
        self.begin(envelope, mail, console)?;
        let accepted = self.name_recipients(envelope.recipients, console)?;

        let reply = self.connection.command("DATA", Wait::DataStart, console)?;
        if reply.code != START_MAIL_INPUT {
            return Err(refusal("the mail", &reply));
        }
        for block in dot_stuffed(mail).chunks(DATA_BLOCK) {
            if let Err(broken) = self.connection.send(block, Wait::DataBlock) {
                // A server that hangs up in the middle has often said why.
                let reason = self.connection.reply(Wait::Farewell, console);
                self.connection.abandon();
                return Err(reason.map_or_else(|_| broken.into(), |reply| refusal("the mail", &reply)));
            }
        }
        Ok(accepted)
    }

    /// Sends the final dot of the mail that was uploaded.
    pub fn finish(&mut self, console: &mut Console<'_>) -> Fate {
        let reply = match self.connection.command(".", Wait::DataEnd, console) {
            Ok(reply) => reply,
            Err(broken) => return Fate::Unknown(broken.into()),
        };
        if reply.is_success() {
            self.mails += 1;
            Fate::Accepted(Some(reply))
        } else if reply.is_temporary_failure() || reply.is_permanent_failure() {
            Fate::Refused(refusal("the mail", &reply))
        } else {
            self.connection.abandon();
            Fate::Unknown(Error::refused(format!("the server's reply is neither yes nor no: {reply}")))
        }
    }

    fn begin(&mut self, envelope: Envelope<'_>, mail: &[u8], console: &mut Console<'_>) -> Result<()> {
        let parameters = self.extensions.mail_parameters(envelope, mail)?;
        self.transactions += 1;
        let command = format!("MAIL FROM:<{}>{parameters}", envelope.sender);
        let reply = self.connection.command(&command, Wait::Command, console)?;
        if reply.is_success() {
            return Ok(());
        }
        let error = refusal(&format!("a mail from {}", printable(envelope.sender)), &reply);
        Err(if reply.code == 530 { error.with_hint("see --smtp-user and --smtp-encryption") } else { error })
    }

    fn name_recipients(&mut self, recipients: &[String], console: &mut Console<'_>) -> Result<usize> {
        let mut accepted: usize = 0;
        for recipient in self.within_limit(recipients) {
            let reply = self.name_recipient(recipient, console)?;
            if reply.is_too_many_recipients() && accepted > 0 {
                break;
            }
            if !reply.is_success() {
                self.is_out_of_recipients = reply.is_too_many_recipients();
                return Err(refused_recipient(recipient, &reply));
            }
            accepted += 1;
        }
        Ok(accepted)
    }

    fn name_recipient(&mut self, recipient: &str, console: &mut Console<'_>) -> Result<Reply> {
        Ok(self.connection.command(&format!("RCPT TO:<{recipient}>"), Wait::Command, console)?)
    }

    fn within_limit<'r>(&self, recipients: &'r [String]) -> &'r [String] {
        let limit = self.extensions.recipient_limit.unwrap_or(usize::MAX);
        &recipients[..recipients.len().min(limit)]
    }
}

pub fn refusal(what: &str, reply: &Reply) -> Error {
    Error::refused(format!("the server refused {what}: {reply}"))
}

fn refused_recipient(recipient: &str, reply: &Reply) -> Error {
    refusal(&format!("the recipient {}", printable(recipient)), reply)
}

/// A dot at the start of a line is doubled, so that no line looks like the end (RFC 5321, 4.5.2).
fn dot_stuffed(mail: &[u8]) -> Vec<u8> {
    let mut stuffed: Vec<u8> = Vec::with_capacity(mail.len());
    for line in mail.lines_with_terminator() {
        if line.starts_with(b".") {
            stuffed.push(b'.');
        }
        stuffed.extend_from_slice(line);
    }
    stuffed
}
