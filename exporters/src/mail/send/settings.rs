//! The flags of `send-email`, each of which falls back on a setting of the same name.

use std::path::PathBuf;

use bstr::{BString, ByteSlice};
use git_ferry_core::drop_in::{Flag, Given};
use git_ferry_core::{Config, Error, Result, excerpt, expand_home};

pub const FLAGS: &[Flag] = &[
    Flag("--from=ADDRESS", "The sender [default: the author's identity]"),
    Flag("--[no-]to=ADDRESSES", "The recipients"),
    Flag("--[no-]cc=ADDRESSES", "Recipients of a copy"),
    Flag("--[no-]bcc=ADDRESSES", "Recipients of a hidden copy"),
    Flag("--reply-to=ADDRESS", "Where replies should go"),
    Flag("--in-reply-to=ID", "Make the series a reply to this mail"),
    Flag("--[no-]thread", "Make later mails replies to the first, which is the default"),
    Flag("--[no-]chain-reply-to", "Make each mail a reply to the one before"),
    Flag("--compose", "Write an introduction in the editor"),
    Flag("--subject=TEXT", "Its subject"),
    Flag("--compose-encoding=CHARSET", "Its charset [default: UTF-8]"),
    Flag("--[no-]annotate", "Edit each patch first"),
    Flag("--8bit-encoding=CHARSET", "The charset of files that declare none"),
    Flag("--transfer-encoding=NAME", "7bit, 8bit, quoted-printable, base64 or auto"),
    Flag("--[no-]xmailer", "Add an X-Mailer header, which is the default"),
    Flag("--to-cmd=COMMAND", "Prints more recipients for the patch that it is given"),
    Flag("--cc-cmd=COMMAND", "The same, for copies"),
    Flag("--[no-]header-cmd=COMMAND", "Prints more headers for it"),
    Flag("--[no-]to-cover", "Send every patch to the first one's To"),
    Flag("--[no-]cc-cover", "Copy every patch to the first one's Cc"),
    Flag("--[no-]signed-off-by-cc", "Copy to those in Signed-off-by lines, which is the default"),
    Flag("--[no-]signed-off-cc", "The same"),
    Flag("--suppress-cc=WHOM", "No copies to: author, self, cc, bodycc, sob, misc-by, cccmd, body or all"),
    Flag("--[no-]suppress-from", "No copy to the sender"),
    Flag("--[no-]mailmap", "Pass addresses through .mailmap"),
    Flag("--[no-]identity=NAME", "Prefer the settings under sendemail.NAME"),
    Flag("--envelope-sender=ADDRESS", "Where bounces go; auto for the sender"),
    Flag("--sendmail-cmd=COMMAND", "Send through a program like sendmail"),
    Flag("--smtp-server=HOST", "Send through this server, or the program at this absolute path"),
    Flag("--smtp-server-port=PORT", "[default: 25, or 465 with ssl]"),
    Flag("--smtp-server-option=WORD", "An argument for that program"),
    Flag("--smtp-encryption=KIND", "tls for STARTTLS, ssl for TLS from the start, or none"),
    Flag("--smtp-ssl", "The same as --smtp-encryption=ssl"),
    Flag("--smtp-ssl-cert-path=PATH", "The certificates to trust; empty to check none"),
    Flag("--smtp-ssl-client-cert=PATH", "The certificate to show a server that asks for one"),
    Flag("--smtp-ssl-client-key=PATH", "Its private key, unless that is in the same file"),
    Flag("--smtp-domain=NAME", "The name to greet the server with"),
    Flag("--smtp-user=NAME", "Log in as this user"),
    Flag("--smtp-pass=PASSWORD", "In place of asking the credential helpers"),
    Flag("--[no-]smtp-auth=MECHANISMS", "Some of PLAIN, LOGIN, CRAM-MD5, XOAUTH2 and OAUTHBEARER, or none"),
    Flag("--smtp-debug=0|1", "Show the commands and the replies"),
    Flag("--batch-size=N", "Connect anew after N mails"),
    Flag("--relogin-delay=SECONDS", "Wait before connecting anew"),
    Flag(
        "--[no-]outlook-id-fix",
        "Thread by the Message-ID that the server reports [default: if it answers as Outlook does]",
    ),
    Flag("--[no-]resume", "Leave out what a failed run has sent, which is the default"),
    Flag("--unconfirmed=ACTION", "resend or skip a mail for which a failed run got no answer"),
    Flag("--imap-sent-folder=FOLDER", "Not supported; an empty one overrides sendemail.imapSentFolder"),
    Flag("--[no-]use-imap-only", "Not supported; --no-use-imap-only overrides sendemail.useImapOnly"),
    Flag("--confirm=WHEN", "always, never, cc, compose or auto"),
    Flag("--dry-run", "Do everything but send"),
    Flag("--[no-]validate", "Run the sendemail-validate hook and check line lengths, which is the default"),
    Flag("--force", "Send overlong lines, or a cover letter that has no subject yet"),
    Flag("--[no-]format-patch", "Whether a name that is both means a revision or a file"),
    Flag("--quiet", "Print one line for each mail"),
    Flag("--dump-aliases", "List the aliases"),
    Flag("--translate-aliases", "Expand the aliases on standard input"),
];

/// The settings that are not their flag without its dashes.
const KEYS: [(&str, &str); 3] =
    [("8bit-encoding", "assume8bitEncoding"), ("batch-size", "smtpBatchSize"), ("relogin-delay", "smtpReloginDelay")];

pub struct Settings<'a> {
    pub config: &'a Config,
    flags: Vec<Given>,
    identity: Option<BString>,
}

impl<'a> Settings<'a> {
    pub fn new(config: &'a Config, flags: Vec<Given>) -> Result<Self> {
        let mut settings = Self { config, flags, identity: None };
        if settings.flag("smtp-pass").is_some_and(|flag| flag.text().starts_with(b"--")) {
            return Err(Error::usage("option `smtp-pass' requires a value, and not another option"));
        }
        settings.identity = settings.text("identity");
        if !config.keys_of("sendmail").is_empty() && settings.switch("forbid-sendmail-variables")? != Some(false) {
            return Err(Error::invalid("found configuration options for 'sendmail'").with_hint(
                "they belong under sendemail; sendemail.forbidSendmailVariables=false turns this check off",
            ));
        }
        Ok(settings)
    }

    /// The flag itself, without its setting.
    pub fn flag(&self, name: &str) -> Option<&Given> {
        self.flags.iter().rfind(|flag| flag.name == name)
    }

    /// As if the flag had been given once, with this value or with `--no-`.
    pub fn set(&mut self, name: &'static str, value: Option<Vec<u8>>) {
        self.flags.retain(|flag| flag.name != name);
        self.flags.push(Given { name, is_on: value.is_some(), value: value.map(BString::from) });
    }

    pub fn key(&self, name: &str) -> String {
        let last =
            KEYS.iter().find(|(flag, _)| *flag == name).map_or_else(|| name.replace('-', ""), |(_, key)| (*key).into());
        let own = self.identity.as_ref().map(|identity| format!("sendemail.{identity}.{last}"));
        own.filter(|key| self.config.switch_or_text(key).is_some()).unwrap_or_else(|| format!("sendemail.{last}"))
    }

    pub fn text(&self, name: &str) -> Option<BString> {
        self.flag(name).map_or_else(|| self.config.string(&self.key(name)), |flag| flag.value.clone())
    }

    pub fn word(&self, name: &str) -> Option<String> {
        self.text(name).map(|text| text.to_str_lossy().into_owned())
    }

    /// With `~` expanded.
    pub fn path(&self, name: &str) -> Option<PathBuf> {
        match self.flag(name) {
            Some(flag) => Some(expand_home(flag.text())),
            None => self.config.path(&self.key(name)),
        }
    }

    pub fn switch(&self, name: &str) -> Result<Option<bool>> {
        self.flag(name).map_or_else(|| self.config.boolean(&self.key(name)), |flag| Ok(Some(flag.is_on)))
    }

    pub fn is_on(&self, name: &str, usual: bool) -> Result<bool> {
        Ok(self.switch(name)?.unwrap_or(usual))
    }

    pub fn number(&self, name: &str) -> Result<Option<u32>> {
        self.text(name).map(|text| text.to_str_lossy().parse().map_err(|_| unknown(name, &text))).transpose()
    }

    /// The flags' values, or the settings' if there is no such flag.
    pub fn list(&self, name: &str) -> Vec<BString> {
        match self.flag(name) {
            Some(_) => {
                self.flags.iter().filter(|flag| flag.name == name).filter_map(|flag| flag.value.clone()).collect()
            }
            None => self.config.strings(&self.key(name)),
        }
    }

    /// For the lists to which a flag adds: the settings' values, and then the flags'.
    pub fn configured_and_given(&self, name: &str) -> Vec<BString> {
        let mut values: Vec<BString> = self.config.strings(&self.key(name));
        if self.flag(name).is_some() {
            values.extend(self.list(name));
        }
        values
    }

    /// One of `choices`, if it is set.
    pub fn choice(&self, name: &str, choices: &[&'static str]) -> Result<Option<&'static str>> {
        let choose = |text: BString| {
            let found = choices.iter().find(|choice| choice.as_bytes().eq_ignore_ascii_case(&text));
            found
                .copied()
                .ok_or_else(|| unknown(name, &text).with_hint(format!("it is one of: {}", choices.join(", "))))
        };
        self.text(name).filter(|text| !text.is_empty()).map(choose).transpose()
    }
}

pub fn unknown(name: &str, value: &[u8]) -> Error {
    Error::invalid(format!("Unknown --{name} setting: '{}'", excerpt(value)))
}
