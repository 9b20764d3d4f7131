//! Logging in with `AUTH` (RFC 4954), by a password or an OAuth token.

use data_encoding::{BASE64, HEXLOWER};
use git_ferry_core::program::Console;
use md5::{Digest, Md5};

use super::connection::{Broken, Connection};
use super::reply::Reply;

/// The code of a reply that asks for the next step.
const CHALLENGE: u16 = 334;
/// With its line end. A longer first response has to wait for the server to ask.
const LONGEST_COMMAND: usize = 512;
/// No mechanism here has more steps than this.
const MOST_CHALLENGES: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mechanism {
    Plain,
    Login,
    CramMd5,
    XOAuth2,
    OAuthBearer,
}

impl Mechanism {
    /// In the order in which they are preferred.
    pub const ALL: [Self; 5] = [Self::Plain, Self::Login, Self::CramMd5, Self::XOAuth2, Self::OAuthBearer];

    pub fn name(self) -> &'static str {
        match self {
            Self::Plain => "PLAIN",
            Self::Login => "LOGIN",
            Self::CramMd5 => "CRAM-MD5",
            Self::XOAuth2 => "XOAUTH2",
            Self::OAuthBearer => "OAUTHBEARER",
        }
    }

    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|mechanism| mechanism.name().eq_ignore_ascii_case(name))
    }
}

pub struct Login<'a> {
    pub mechanism: Mechanism,
    pub user: &'a [u8],
    /// The password, or the access token.
    pub secret: &'a [u8],
    pub host: &'a str,
    pub port: u16,
}

impl Login<'_> {
    /// Returns the server's last word, which is a success if the user is now logged in.
    pub fn run(&self, connection: &mut Connection, console: &mut Console<'_>) -> Result<Reply, Broken> {
        let mut command = format!("AUTH {}", self.mechanism.name());
        let mut step: usize = 0;
        if !matches!(self.mechanism, Mechanism::Login | Mechanism::CramMd5) {
            let with_response = format!("{command} {}", self.response(0, b""));
            if with_response.len() + "\r\n".len() <= LONGEST_COMMAND {
                command = with_response;
                step = 1;
            }
        }

        let mut reply = connection.secret_command(&command, console)?;
        while reply.code == CHALLENGE && step < MOST_CHALLENGES {
            let challenge = BASE64.decode(reply.lines.concat().trim().as_bytes()).unwrap_or_default();
            reply = connection.secret_command(&self.response(step, &challenge), console)?;
            step += 1;
        }
        if reply.code == CHALLENGE {
            connection.abandon();
        }
        Ok(reply)
    }

    /// The line that the client sends at a step of the exchange, counted from 0.
    fn response(&self, step: usize, challenge: &[u8]) -> String {
        let Self { user, secret, host, port, .. } = *self;
        let response: Vec<u8> = match (self.mechanism, step) {
            (Mechanism::Plain, 0) => [b"\0", user, b"\0", secret].concat(),
            (Mechanism::Login, 0) => user.to_vec(),
            (Mechanism::Login, 1) => secret.to_vec(),
            (Mechanism::CramMd5, 0) => [user, b" ", HEXLOWER.encode(&hmac_md5(secret, challenge)).as_bytes()].concat(),
            (Mechanism::XOAuth2, 0) => [b"user=", user, b"\x01auth=Bearer ", secret, b"\x01\x01"].concat(),
            (Mechanism::OAuthBearer, 0) => {
                let server = format!(",\x01host={host}\x01port={port}\x01auth=Bearer ");
                [b"n,a=", &sasl_name(user)[..], server.as_bytes(), secret, b"\x01\x01"].concat()
            }
            // A challenge after a token is an error report. Once it is acknowledged, the refusal follows.
            (Mechanism::XOAuth2, 1) => Vec::new(),
            (Mechanism::OAuthBearer, 1) => b"\x01".to_vec(),
            // This cancels the exchange.
            _ => return "*".into(),
        };
        BASE64.encode(&response)
    }
}

/// Whether a refusal says that the password is wrong, rather than the command, the mechanism or the connection.
pub fn blames_credential(refusal: &Reply) -> bool {
    refusal.is_permanent_failure() && !matches!(refusal.code, 500..=504 | 530 | 538)
}

/// A user name inside the header of RFC 5801, where `,` and `=` have a meaning.
fn sasl_name(user: &[u8]) -> Vec<u8> {
    use bstr::ByteSlice;
    user.replace("=", "=3D").replace(",", "=2C")
}

/// RFC 2104.
fn hmac_md5(key: &[u8], text: &[u8]) -> Vec<u8> {
    const BLOCK: usize = 64;
    let mut key: Vec<u8> = if key.len() > BLOCK { Md5::digest(key).to_vec() } else { key.to_vec() };
    key.resize(BLOCK, 0);
    let digest = |pad: u8, text: &[u8]| -> Vec<u8> {
        let padded: Vec<u8> = key.iter().map(|byte| byte ^ pad).collect();
        Md5::digest([&padded, text].concat()).to_vec()
    };
    digest(0x5c, &digest(0x36, text))
}
