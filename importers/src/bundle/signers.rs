//! Who may sign a shipment: an allowed-signers file, as `ssh-keygen -Y verify` reads it.
//!
//! Each line stands alone. One that cannot be read allows nobody, and does not stop the others from counting, since a
//! team's file may hold a type of key that is newer than we are.

use std::path::Path;

use git_ferry_core::date::Date;
use git_ferry_core::diff::matches_glob;
use git_ferry_core::shipment::SIGNATURE_NAMESPACE;
use git_ferry_core::text::plain_lines;
use git_ferry_core::{AtPath, Error, Result, excerpt, printable, printable_path};
use jiff::tz::TimeZone;
use ssh_key::certificate::CertType;
use ssh_key::public::KeyData;
use ssh_key::{Certificate, HashAlg, PublicKey, SshSig};

const SYNTAX_HINT: &str = "write NAME [OPTIONS] KEY-TYPE KEY; see ALLOWED SIGNERS in ssh-keygen(1)";

pub struct Signers {
    lines: Vec<Signer>,
    /// What is wrong with each line that was passed over, with its place.
    pub unreadable: Vec<String>,
}

struct Signer {
    /// A list of patterns.
    principals: String,
    key: KeyData,
    options: Options,
}

#[derive(Debug, Default, PartialEq, Eq)]
struct Options {
    /// The key signs certificates, and not shipments.
    is_authority: bool,
    /// A list of patterns.
    namespaces: Option<String>,
    /// In seconds since 1970.
    valid_after: Option<i64>,
    valid_before: Option<i64>,
}

impl Signers {
    pub fn read(path: &Path) -> Result<Self> {
        let text = String::from_utf8_lossy(&plain_lines(&std::fs::read(path).at_path(path)?)).into_owned();
        let mut signers = Self { lines: Vec::new(), unreadable: Vec::new() };
        for (number, line) in (1..).zip(text.lines().map(str::trim)) {
            if line.is_empty() || line.starts_with('#') {
                continue;
            }
            match Signer::parse(line) {
                Ok(signer) => signers.lines.push(signer),
                Err(fault) => signers
                    .unreadable
                    .push(format!("{}: line {number} names no signer that can be read: {fault}", printable_path(path))),
            }
        }
        if signers.lines.is_empty() && !signers.unreadable.is_empty() {
            return Err(Error::invalid(signers.unreadable.join("\n")).with_hint(SYNTAX_HINT));
        }
        Ok(signers)
    }

    /// Who made one of the `signatures` over `text`.
    pub fn vouch(&self, text: &[u8], signatures: &[Vec<u8>]) -> Result<String> {
        let signatures = signatures.iter().filter_map(|pem| SshSig::from_pem(plain_lines(pem).trim_ascii()).ok());
        let now = Date::now().seconds;
        let mut fault = "it has no valid signature".to_owned();
        for signature in signatures.filter(|signature| is_valid(signature, text)) {
            let mut reason = "is not among the allowed signers";
            for line in self.lines.iter().filter(|line| line.is_about(signature.public_key())) {
                match line.identity_of(signature.public_key(), now) {
                    Ok(identity) => return Ok(printable(identity)),
                    Err(objection) => reason = objection,
                }
            }
            let fingerprint = bare_key(signature.public_key()).fingerprint(HashAlg::Sha256);
            fault = format!("it is signed by the key {fingerprint}, which {reason}");
        }
        if self.unreadable.is_empty() {
            return Err(Error::refused(fault));
        }
        Err(Error::refused(format!("{fault}\n{}", self.unreadable.join("\n"))).with_hint(SYNTAX_HINT))
    }
}

/// The key itself, where a certificate stands for it.
fn bare_key(key: &KeyData) -> &KeyData {
    key.certificate().map_or(key, Certificate::public_key)
}

/// Whether the key that the signature names has made it, whoever that is.
fn is_valid(signature: &SshSig, text: &[u8]) -> bool {
    let key = PublicKey::from(bare_key(signature.public_key()).clone());
    if !signature.public_key().is_certificate() {
        return key.verify(SIGNATURE_NAMESPACE, text, signature).is_ok();
    }
    SshSig::new(key.key_data().clone(), signature.namespace(), signature.hash_alg(), signature.signature().clone())
        .is_ok_and(|bare| key.verify(SIGNATURE_NAMESPACE, text, &bare).is_ok())
}

impl Signer {
    fn parse(line: &str) -> Result<Self, String> {
        let (principals, rest) = split_unquoted(line, char::is_whitespace);
        let principals = principals.trim_matches('"').to_owned();
        if let Some(key) = parse_key(rest) {
            return Ok(Self { principals, key, options: Options::default() });
        }
        let (options, rest) = split_unquoted(rest.trim_start(), char::is_whitespace);
        let key = parse_key(rest).ok_or("its key is missing, damaged or of an unknown type")?;
        Ok(Self { principals, key, options: Options::parse(options)? })
    }

    fn is_about(&self, key: &KeyData) -> bool {
        match key.certificate() {
            Some(certificate) if self.options.is_authority => *certificate.signature_key() == self.key,
            _ => *key == self.key,
        }
    }

    /// The name under which this line allows `key` to sign at the time `now`, or why it does not.
    fn identity_of(&self, key: &KeyData, now: i64) -> Result<String, &'static str> {
        self.options.check(now)?;
        if self.options.is_authority {
            let certificate = key.certificate().ok_or("may only sign certificates")?;
            return self.certified_identity(certificate, now);
        }
        if self.principals.split(',').any(|name| !name.starts_with('!') && matches_list(&self.principals, name)) {
            Ok(self.principals.clone())
        } else {
            Err("is listed for no name")
        }
    }

    fn certified_identity(&self, certificate: &Certificate, now: i64) -> Result<String, &'static str> {
        if certificate.cert_type() != CertType::User {
            return Err("has a host's certificate, and not a user's");
        }
        let authority = self.key.fingerprint(HashAlg::Sha256);
        if certificate.validate_at(u64::try_from(now).unwrap_or(0), [&authority]).is_err() {
            return Err("has a certificate that is not valid now");
        }
        let mut names = certificate.valid_principals().iter();
        names.find(|name| matches_list(&self.principals, name)).cloned().ok_or("is certified only for other names")
    }
}

/// `KEY-TYPE KEY`, and then any comment.
fn parse_key(text: &str) -> Option<KeyData> {
    let mut words = text.split_whitespace();
    let key_type = match words.next()? {
        // The names of an RSA key's signatures may stand for its own.
        "rsa-sha2-256" | "rsa-sha2-512" => "ssh-rsa",
        other => other,
    };
    let text = format!("{key_type} {}", words.next()?);
    if let Ok(certificate) = Certificate::from_openssh(&text) {
        return Some(certificate.into());
    }
    PublicKey::from_openssh(&text).ok().map(|key| key.key_data().clone())
}

impl Options {
    fn parse(mut text: &str) -> Result<Self, String> {
        if text.ends_with(',') {
            return Err("its options end in a comma".into());
        }
        let mut options = Self::default();
        while !text.is_empty() {
            let (option, rest) = split_unquoted(text, |letter| letter == ',');
            options.set(option).map_err(|fault| format!("the option '{}' {fault}", excerpt(option.as_bytes())))?;
            text = rest;
        }
        Ok(options)
    }

    fn set(&mut self, option: &str) -> Result<(), &'static str> {
        if option.eq_ignore_ascii_case("cert-authority") {
            self.is_authority = true;
            return Ok(());
        }
        let (name, quoted) = option.split_once('=').ok_or("is not known")?;
        let value = quoted.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        let value = value.ok_or("needs its value in double quotes")?.replace("\\\"", "\"");
        let time = || parse_time(&value).ok_or("needs a time after 1970, as YYYYMMDD[HHMM[SS]][Z]");
        let is_repeated = match &name.to_ascii_lowercase()[..] {
            "valid-after" => self.valid_after.replace(time()?).is_some(),
            "valid-before" => self.valid_before.replace(time()?).is_some(),
            "namespaces" => self.namespaces.replace(value).is_some(),
            _ => return Err("is not known"),
        };
        if is_repeated { Err("is given twice") } else { Ok(()) }
    }

    fn check(&self, now: i64) -> Result<(), &'static str> {
        if self.namespaces.as_ref().is_some_and(|patterns| !matches_list(patterns, SIGNATURE_NAMESPACE)) {
            return Err("is allowed only for other namespaces");
        }
        if self.valid_after.is_some_and(|start| now < start) {
            return Err("is not valid yet");
        }
        if self.valid_before.is_some_and(|end| now > end) {
            return Err("has expired");
        }
        Ok(())
    }
}

/// Splits around the first separator that is not between double quotes.
fn split_unquoted(text: &str, is_separator: fn(char) -> bool) -> (&str, &str) {
    let mut is_quoted = false;
    let mut previous = ' ';
    for (offset, letter) in text.char_indices() {
        if letter == '"' && previous != '\\' {
            is_quoted = !is_quoted;
        } else if !is_quoted && is_separator(letter) {
            return (&text[..offset], &text[offset + letter.len_utf8()..]);
        }
        previous = letter;
    }
    (text, "")
}

/// See PATTERNS in ssh_config(5): only `*` and `?` are special, and a match after `!` outranks all others.
fn matches_list(patterns: &str, name: &str) -> bool {
    let mut has_match = false;
    for pattern in patterns.split(',') {
        let glob = pattern.strip_prefix('!').unwrap_or(pattern).replace('\\', "\\\\").replace('[', "\\[");
        if matches_glob(glob.as_bytes(), name.as_bytes()) {
            if pattern.starts_with('!') {
                return false;
            }
            has_match = true;
        }
    }
    has_match
}

/// `YYYYMMDD[HHMM[SS]]`, in local time unless `Z` or `UTC` follows. As in C, 31 February is a day in March.
fn parse_time(text: &str) -> Option<i64> {
    let text = text.to_ascii_uppercase();
    let in_utc = text.strip_suffix('Z').or_else(|| text.strip_suffix("UTC"));
    let digits = in_utc.unwrap_or(&text);
    if !matches!(digits.len(), 8 | 12 | 14) || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let digits = format!("{digits:0<14}");
    let field = |start: usize| -> Option<i8> { digits[start..start + 2].parse().ok() };
    let day = field(6).filter(|day| (1..=31).contains(day))?;
    let second = field(12).filter(|&second| second <= 61)?;

    let month_start = jiff::civil::DateTime::new(digits[..4].parse().ok()?, field(4)?, 1, field(8)?, field(10)?, 0, 0);
    let zone = if in_utc.is_some() { TimeZone::UTC } else { TimeZone::system() };
    let time = month_start.ok()?.saturating_add(jiff::Span::new().days(day - 1).seconds(second));
    // Only the last hours of the year 9999 are out of range.
    let seconds = zone.to_timestamp(time).map_or(i64::MAX, |instant| instant.as_second());
    if seconds > 0 { Some(seconds) } else { None }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn options_are_read_as_they_were_written(
            namespaces in "[a-zé*, \"=]{0,9}",
            seconds in 1..9_000_000_000i64,
            zone in "Z|z|UTC|utc",
            garbage in "\\PC{0,30}",
        ) {
            let time = jiff::Timestamp::from_second(seconds).unwrap().strftime("%Y%m%d%H%M%S");
            let text = format!("NameSpaces=\"{}\",valid-before=\"{time}{zone}\"", namespaces.replace('"', "\\\""));
            let wanted = Options { namespaces: Some(namespaces), valid_before: Some(seconds), ..Options::default() };
            prop_assert_eq!(Options::parse(&text), Ok(wanted));
            let without_key = format!("name valid-after=\"{garbage}\"");
            prop_assert!(Signer::parse(&without_key).is_err() && parse_time(&garbage).is_none());
        }
    }
}
