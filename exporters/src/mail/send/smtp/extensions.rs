//! What a server offers in its reply to `EHLO`, and what a mail needs of that.

use bstr::ByteSlice;
use git_ferry_core::{Error, Result, excerpt, printable};

use super::Envelope;
use super::reply::Reply;

/// The default is that of a server that knows only `HELO`.
#[derive(Clone, Debug, Default)]
pub struct Extensions {
    /// RFC 3207.
    pub has_starttls: bool,
    /// `8BITMIME`, RFC 6152: bytes past ASCII in the body.
    pub has_8bitmime: bool,
    /// `SMTPUTF8`, RFC 6531: UTF-8 in addresses and headers.
    pub has_smtputf8: bool,
    /// `SIZE`, RFC 1870, with or without a limit.
    has_size: bool,
    size_limit: Option<usize>,
    /// `LIMITS MAILMAX`, RFC 9422: transactions on one connection.
    pub transaction_limit: Option<usize>,
    /// `LIMITS RCPTMAX`: recipients in one transaction.
    pub recipient_limit: Option<usize>,
    /// `AUTH`, RFC 4954, in upper case.
    pub mechanisms: Vec<String>,
}

impl Extensions {
    pub fn of(ehlo_reply: &Reply) -> Self {
        let mut extensions = Self::default();
        // The first line is the server's name.
        for line in ehlo_reply.lines.iter().skip(1) {
            // Some servers write `AUTH=LOGIN`.
            let line = line.to_ascii_uppercase().replace("AUTH=", "AUTH ");
            let words: Vec<&str> = line.split_whitespace().collect();
            let Some((&keyword, parameters)) = words.split_first() else { continue };
            match keyword {
                "STARTTLS" => extensions.has_starttls = true,
                "8BITMIME" => extensions.has_8bitmime = true,
                "SMTPUTF8" => extensions.has_smtputf8 = true,
                "SIZE" => {
                    extensions.has_size = true;
                    extensions.size_limit = limit_after("", parameters);
                }
                "LIMITS" => {
                    extensions.transaction_limit = limit_after("MAILMAX=", parameters);
                    extensions.recipient_limit = limit_after("RCPTMAX=", parameters);
                }
                "AUTH" => extensions.mechanisms.extend(parameters.iter().map(ToString::to_string)),
                _ => {}
            }
        }
        extensions
    }

    /// What follows the address in `MAIL FROM`, for a `mail` whose lines end in CRLF.
    ///
    /// Fails if the mail needs something that the server does not offer.
    pub fn mail_parameters(&self, envelope: Envelope<'_>, mail: &[u8]) -> Result<String> {
        let mut parameters = String::new();

        if let Some(limit) = self.size_limit
            && mail.len() > limit
        {
            return Err(Error::refused(format!("it has {} bytes, and the server takes at most {limit}", mail.len())));
        }
        if self.has_size && !mail.is_empty() {
            parameters += &format!(" SIZE={}", mail.len());
        }

        let needs_smtputf8 = self.check_addresses_and_headers(envelope, mail)?;
        if !mail.is_ascii() {
            if !self.has_8bitmime {
                return Err(Error::refused("it has bytes past ASCII, and the server does not offer 8BITMIME")
                    .with_hint("keep its headers, and those of its attachments, in ASCII"));
            }
            parameters += " BODY=8BITMIME";
        }
        if needs_smtputf8 {
            parameters += " SMTPUTF8";
        }
        Ok(parameters)
    }

    /// Tells whether any of them goes past ASCII. An address in a header counts even if this envelope lacks it.
    fn check_addresses_and_headers(&self, envelope: Envelope<'_>, mail: &[u8]) -> Result<bool> {
        let mut addresses = envelope.recipients.iter().map(String::as_str).chain([envelope.sender]);
        let address = addresses.find(|address| !address.is_ascii());
        let header = mail.lines().take_while(|line| !line.is_empty()).find(|line| !line.is_ascii());

        if self.has_smtputf8 {
            return Ok(address.is_some() || header.is_some());
        }
        if let Some(address) = address {
            return Err(Error::refused(format!(
                "the server cannot take the address {}: it does not offer SMTPUTF8",
                printable(address)
            )));
        }
        if let Some(header) = header {
            let message =
                format!("the server cannot take the header '{}': it does not offer SMTPUTF8", excerpt(header));
            return Err(Error::refused(message).with_hint("write that header in ASCII, or as =?UTF-8?q?...?="));
        }
        Ok(false)
    }
}

/// Zero means that there is no limit.
fn limit_after(prefix: &str, parameters: &[&str]) -> Option<usize> {
    let limit: usize = parameters.iter().find_map(|parameter| parameter.strip_prefix(prefix)?.parse().ok())?;
    if limit == 0 { None } else { Some(limit) }
}
