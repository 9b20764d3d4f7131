//! `--signed-commits` and `--signed-tags`.
//!
//! They act on the finished object, so a signature is treated alike whether a `gpgsig` command brought it or the
//! comments of an exact stream.

use bstr::{BString, ByteSlice};
use git_ferry_core::object::{Commit, Header, Ident, Tag, signature_start, write_header};
use git_ferry_core::program::{Signature, Signer};
use git_ferry_core::{Error, HashKind, Result, printable};

use super::Warning;
use super::session::Session;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum SignatureMode {
    Verbatim,
    WarnVerbatim,
    Strip,
    WarnStrip,
    Abort,
    StripIfInvalid,
    AbortIfInvalid,
    /// With the key, which is empty for the configured one.
    SignIfInvalid(BString),
}

impl SignatureMode {
    pub fn parse(text: &[u8]) -> Option<Self> {
        Some(match text {
            b"verbatim" | b"ignore" => Self::Verbatim,
            b"warn-verbatim" | b"warn" => Self::WarnVerbatim,
            b"strip" => Self::Strip,
            b"warn-strip" => Self::WarnStrip,
            b"abort" => Self::Abort,
            b"strip-if-invalid" => Self::StripIfInvalid,
            b"abort-if-invalid" => Self::AbortIfInvalid,
            b"sign-if-invalid" => Self::SignIfInvalid(BString::default()),
            _ => Self::SignIfInvalid(text.strip_prefix(b"sign-if-invalid=")?.into()),
        })
    }
}

/// What becomes of one object's signatures.
enum Verdict {
    Keep,
    Strip,
    /// With the new signature, which lacks its last line end.
    Replace(Vec<u8>),
}

impl Session<'_, '_> {
    /// The commit as `--signed-commits` wants it. `line` is where it starts in the stream.
    pub fn apply_commit_signature_mode(&mut self, line: u64, data: Vec<u8>) -> Result<Vec<u8>> {
        let Some(mode) = self.options.signed_commits.clone() else { return Ok(data) };
        let commit = Commit::parse(&data, self.repo.hash())?;
        let signatures: Vec<Header<'_>> = commit.headers().filter(Header::is_signature).collect();
        if signatures.is_empty() {
            return Ok(data);
        }

        let mut headers: Vec<u8> = data[..data.len() - commit.message.len()].to_vec();
        for signature in &signatures {
            headers = headers.replacen([b"\n", signature.raw].concat(), "\n", 1);
        }
        let unsigned: Vec<u8> = [&headers, commit.message].concat();
        // A signature for the other hash signs a text that this repository does not have.
        let own_name: &str = if self.repo.hash() == HashKind::Sha1 { "gpgsig" } else { "gpgsig-sha256" };
        let own: Option<&Header<'_>> = signatures.iter().find(|header| header.name == own_name.as_bytes());
        let text: Vec<u8> = own.map_or(Vec::new(), |header| [&header.text()[..], b"\n"].concat());
        let signature = Signature { text: &text, payload: &unsigned, seconds: commit.commit_time() };
        let verdict: Verdict = self.judge(&mode, &signature, "commit")?;

        let (warning, count): (&str, usize) = match (&mode, &verdict) {
            (SignatureMode::WarnVerbatim, _) => ("importing a commit signature verbatim", signatures.len()),
            (SignatureMode::WarnStrip, _) => ("stripping a commit signature", signatures.len()),
            (SignatureMode::StripIfInvalid, Verdict::Strip) => ("stripping invalid signature for commit", 1),
            (_, Verdict::Replace(_)) => ("replacing invalid signature for commit", 1),
            _ => ("", 0),
        };
        for _ in 0..count {
            (self.channels.warn)(Warning::Signature(format!("line {line}: {warning}")));
        }

        Ok(match verdict {
            Verdict::Keep => data,
            Verdict::Strip => unsigned,
            Verdict::Replace(text) => {
                // The new header goes before the empty line.
                headers.pop();
                write_header(&mut headers, own_name, &text);
                [&headers, &b"\n"[..], commit.message].concat()
            }
        })
    }

    /// The tag as `--signed-tags` wants it. `line` is where it starts in the stream.
    pub fn apply_tag_signature_mode(&mut self, line: u64, data: Vec<u8>) -> Result<Vec<u8>> {
        let Some(mode) = self.options.signed_tags.clone() else { return Ok(data) };
        let tag = Tag::parse(&data, self.repo.hash())?;
        let Some(start) = signature_start(tag.message) else { return Ok(data) };

        let (unsigned, text) = data.split_at(data.len() - tag.message.len() + start);
        let seconds: u64 = tag.tagger().map_or(0, |tagger| Ident::parse(tagger).seconds());
        let verdict: Verdict = self.judge(&mode, &Signature { text, payload: unsigned, seconds }, "tag")?;

        let warning: Option<&str> = match mode {
            SignatureMode::WarnVerbatim => Some("importing a tag signature verbatim"),
            SignatureMode::WarnStrip => Some("stripping a tag signature"),
            _ => None,
        };
        if let Some(warning) = warning {
            let name: String = printable(tag.name);
            (self.channels.warn)(Warning::Signature(format!("line {line}: {warning} for tag '{name}'")));
        }

        Ok(match verdict {
            Verdict::Keep => data,
            Verdict::Strip => unsigned.to_vec(),
            Verdict::Replace(text) => [unsigned, &text, b"\n"].concat(),
        })
    }

    /// `kind` is "commit" or "tag".
    fn judge(&self, mode: &SignatureMode, signature: &Signature<'_>, kind: &str) -> Result<Verdict> {
        let config = self.repo.config();
        match mode {
            SignatureMode::Verbatim | SignatureMode::WarnVerbatim => Ok(Verdict::Keep),
            SignatureMode::Strip | SignatureMode::WarnStrip => Ok(Verdict::Strip),
            SignatureMode::Abort => Err(Error::refused(format!("encountered signed {kind}"))
                .with_hint(format!("use --signed-{kind}s=<mode> to handle it"))),
            _ if !signature.text.is_empty() && signature.is_valid(config)? => Ok(Verdict::Keep),
            SignatureMode::StripIfInvalid => Ok(Verdict::Strip),
            SignatureMode::SignIfInvalid(key) => {
                Signer::new(config, key)?.sign(signature.payload).map(Verdict::Replace)
            }
            SignatureMode::AbortIfInvalid => {
                Err(Error::refused(format!("aborting due to invalid signature of a {kind}"))
                    .with_hint(format!("--signed-{kind}s=strip-if-invalid imports it unsigned")))
            }
        }
    }
}
