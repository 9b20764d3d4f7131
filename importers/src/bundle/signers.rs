//! Who may sign a shipment: an allowed-signers file, as `ssh-keygen` reads it.

use std::path::Path;

use git_ferry_core::date::Date;
use git_ferry_core::diff::matches_glob;
use git_ferry_core::shipment::SIGNATURE_NAMESPACE;
use git_ferry_core::text::plain_lines;
use git_ferry_core::{AtPath, Error, Result, printable};
use ssh_key::{HashAlg, PublicKey, SshSig};

pub struct Signers(Vec<Signer>);

struct Signer {
    principals: String,
    key: PublicKey,
    /// Why this line allows no shipment now.
    bar: Option<&'static str>,
}

impl Signers {
    pub fn read(path: &Path) -> Result<Self> {
        let text = String::from_utf8_lossy(&plain_lines(&std::fs::read(path).at_path(path)?)).into_owned();
        let lines =
            (1..).zip(text.lines().map(str::trim)).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'));
        let parse = |(number, line): (usize, &str)| {
            Signer::parse(line).ok_or_else(|| {
                Error::invalid(format!("line {number} names no signer that can be read"))
                    .with_hint("write NAME [OPTIONS] KEY-TYPE KEY; see ALLOWED SIGNERS in ssh-keygen(1)")
            })
        };
        lines.map(parse).collect::<Result<_>>().map(Self).at_path(path)
    }

    /// Who made one of the `signatures` over `text`.
    pub fn vouch(&self, text: &[u8], signatures: &[Vec<u8>]) -> Result<String> {
        let signatures = signatures.iter().filter_map(|pem| SshSig::from_pem(plain_lines(pem).trim_ascii()).ok());
        let mut fault = "it has no valid signature".to_owned();
        for signature in signatures {
            let key = PublicKey::from(signature.public_key().clone());
            if key.verify(SIGNATURE_NAMESPACE, text, &signature).is_err() {
                continue;
            }
            let lines = || self.0.iter().filter(|signer| signer.key.key_data() == key.key_data());
            if let Some(signer) = lines().find(|signer| signer.bar.is_none()) {
                return Ok(printable(&signer.principals));
            }
            let why = lines().find_map(|signer| signer.bar).unwrap_or("is not among the allowed signers");
            fault = format!("it is signed by the key {}, which {why}", key.fingerprint(HashAlg::Sha256));
        }
        Err(Error::refused(fault))
    }
}

/// Splits at the separators that are not between double quotes.
fn split(text: &str, is_separator: impl Fn(char) -> bool) -> Vec<&str> {
    let mut is_quoted = false;
    let pieces = text.split(|letter: char| {
        is_quoted ^= letter == '"';
        !is_quoted && is_separator(letter)
    });
    pieces.filter(|piece| !piece.is_empty()).collect()
}

impl Signer {
    fn parse(line: &str) -> Option<Self> {
        let words = split(line, char::is_whitespace);
        let key_at = |at: usize| PublicKey::from_openssh(&words.get(at..at + 2)?.join(" ")).ok();
        let (key, options) = key_at(1).map(|key| (key, "")).or_else(|| Some((key_at(2)?, words[1])))?;
        let mut bar = None;
        for option in split(options, |letter| letter == ',') {
            let (name, value) = option.split_once('=').unwrap_or((option, ""));
            let (value, now) = (value.trim_matches('"'), Date::now().seconds);
            bar = bar.or(match &name.to_ascii_lowercase()[..] {
                "cert-authority" => Some("is an authority, and certificates are not supported"),
                "namespaces" => (!allows_ours(value)).then_some("is allowed only for other namespaces"),
                "valid-after" => (now < seconds_of(value)?).then_some("is not valid yet"),
                "valid-before" => (now > seconds_of(value)?).then_some("has expired"),
                _ => return None,
            });
        }
        Some(Self { principals: words[0].trim_matches('"').into(), key, bar })
    }
}

fn allows_ours(patterns: &str) -> bool {
    let matches =
        |pattern: &&str| matches_glob(pattern.trim_start_matches('!').as_bytes(), SIGNATURE_NAMESPACE.as_bytes());
    let matching: Vec<&str> = patterns.split(',').filter(matches).collect();
    !matching.is_empty() && !matching.iter().any(|pattern| pattern.starts_with('!'))
}

/// `YYYYMMDD[HHMM[SS]]`, in local time unless a `Z` follows.
fn seconds_of(text: &str) -> Option<i64> {
    let digits = text.trim_end_matches(['Z', 'z']);
    let zone = if digits == text { jiff::tz::TimeZone::system() } else { jiff::tz::TimeZone::UTC };
    let padded = matches!(digits.len(), 8 | 12 | 14).then(|| format!("{digits:0<14}"))?;
    let time: jiff::civil::DateTime = format!("{}T{}", padded.get(..8)?, padded.get(8..)?).parse().ok()?;
    Some(time.to_zoned_datetime(zone).ok()?.timestamp().as_second())
}
