//! The password or token for a server, from Git's credential helpers or from the user. See git-credential(1).
//!
//! The helpers are asked in turn, and each hears what those before it said. That is how an OAuth helper gets the
//! refresh token that a cache kept beside an expired password.

use bstr::{BString, ByteSlice};
use git_ferry_core::date::Date;
use git_ferry_core::program::{converse, shell};
use git_ferry_core::{Config, Error, Result, printable};

#[derive(Default)]
pub struct Credential {
    /// With the port, if one was given.
    host: String,
    user: BString,
    password: Option<BString>,
    /// In seconds since 1970.
    expiry: Option<i64>,
    refresh_token: Option<BString>,
    helpers: Vec<BString>,
    /// For the helpers, which hear the settings of the command line.
    config: Config,
    /// A helper has said that nobody else is to be asked.
    is_final: bool,
}

impl Credential {
    /// Helpers never hear of a password that was `given`.
    pub fn fill(config: &Config, host: &str, user: &str, given: Option<BString>) -> Result<Self> {
        if host.contains(['\n', '\r', '\0']) || user.contains(['\n', '\r', '\0']) {
            return Err(Error::invalid("the name of the server or the user has a line end"));
        }
        let mut credential = Self { host: host.into(), user: user.into(), password: given, ..Self::default() };
        if credential.password.is_some() {
            return Ok(credential);
        }

        credential.config = config.clone();
        credential.helpers = credential.configured(config, "helper");
        // An empty value drops the helpers before it.
        if let Some(reset) = credential.helpers.iter().rposition(|helper| helper.is_empty()) {
            credential.helpers.drain(..=reset);
        }
        for helper in credential.helpers.clone() {
            let answer = credential.run_helper(&helper, "get");
            credential.take_answer(&answer);
            if credential.password.is_some() {
                return Ok(credential);
            }
            if credential.is_final {
                let name = helper.fields().next().unwrap_or_default();
                return Err(Error::refused(format!("the credential helper '{}' told us to quit", printable(name))));
            }
        }
        credential.password = Some(credential.ask_user(config)?.into());
        Ok(credential)
    }

    /// A helper may have put another in place of the one that was asked about.
    pub fn user(&self) -> &[u8] {
        &self.user
    }

    pub fn password(&self) -> &[u8] {
        self.password.as_ref().map_or(b"", |password| password)
    }

    pub fn has_expired(&self) -> bool {
        self.expiry.is_some_and(|expiry| expiry < Date::now().seconds)
    }

    /// Lets the helpers store a password that worked.
    pub fn approve(&self) {
        for helper in &self.helpers {
            self.run_helper(helper, "store");
        }
    }

    /// Lets the helpers forget a password that the server called wrong.
    pub fn reject(&self) {
        for helper in &self.helpers {
            self.run_helper(helper, "erase");
        }
    }

    /// Returns what it printed. As in Git, a helper that fails is passed over.
    fn run_helper(&self, helper: &[u8], action: &str) -> Vec<u8> {
        let attributes: [(&str, Option<BString>); 6] = [
            ("protocol", Some("smtp".into())),
            ("host", Some(self.host.clone().into())),
            ("username", Some(self.user.clone())),
            ("password", self.password.clone()),
            ("oauth_refresh_token", self.refresh_token.clone()),
            ("password_expiry_utc", self.expiry.map(|expiry| expiry.to_string().into())),
        ];
        let mut request: Vec<u8> = Vec::new();
        for (key, value) in attributes {
            // A helper could read what follows a line end as an attribute of its own.
            if let Some(value) = value.filter(|value| value.find_byteset("\r\n\0").is_none()) {
                request.extend([key.as_bytes(), b"=", &value, b"\n"].concat());
            }
        }
        let mut command = shell(&command_for(helper));
        self.config.hand_down(&mut command);
        converse(command.arg(action), &request).map(|output| output.stdout).unwrap_or_default()
    }

    fn take_answer(&mut self, answer: &[u8]) {
        let lines = answer.lines().take_while(|line| !line.is_empty());
        for (key, value) in lines.filter_map(|line| line.split_once_str("=")) {
            match key {
                b"username" => self.user = value.into(),
                b"password" => self.password = Some(value.into()),
                b"oauth_refresh_token" => self.refresh_token = Some(value.into()),
                b"password_expiry_utc" => self.expiry = value.to_str_lossy().parse().ok().filter(|&time| time > 0),
                b"quit" => self.is_final = !is_false(value),
                _ => {}
            }
        }
        if self.has_expired() {
            self.password = None;
            self.expiry = None;
        }
    }

    fn ask_user(&self, config: &Config) -> Result<String> {
        let user = printable(&self.user);
        let host = printable(&self.host);
        let unread = || Error::missing(format!("could not read the password for {user} at {host}"));

        let interactive = self.configured(config, "interactive").pop();
        if interactive.is_some_and(|value| is_false(&value) || value == "never") {
            return Err(unread().with_hint("no credential helper has it, and credential.interactive forbids asking"));
        }
        let options = gix_prompt::Options { askpass: config.path("core.askPass"), mode: gix_prompt::Mode::Hidden };
        let options = options.apply_environment(true, true, true);
        gix_prompt::ask(&format!("Password for 'smtp://{user}@{host}': "), &options)
            .map_err(|_| unread().with_hint("set credential.helper, or run this on a terminal"))
    }

    /// The values of `credential.KEY`, and of `credential.URL.KEY` for each URL that fits, in the order of the files.
    fn configured(&self, config: &Config, key: &str) -> Vec<BString> {
        let entries = config.entries_in("credential").filter(|entry| entry.name == key);
        let fitting = entries.filter(|entry| entry.subsection.as_ref().is_none_or(|url| self.matches(url)));
        fitting.filter_map(|entry| entry.value.clone()).collect()
    }

    /// Whatever the URL leaves out matches. A `*` stands for one part of the host's name.
    fn matches(&self, url: &[u8]) -> bool {
        let url = url.to_str_lossy();
        let mut host = url.strip_prefix("smtp://").unwrap_or(&url).trim_end_matches('/');
        if let Some((user, rest)) = host.rsplit_once('@') {
            if self.user != user.replace("%40", "@") {
                return false;
            }
            host = rest;
        }
        let wanted: Vec<&str> = host.split('.').collect();
        let own: Vec<&str> = self.host.split('.').collect();
        let is_match = |(wanted, own): (&&str, &&str)| *wanted == "*" || wanted.eq_ignore_ascii_case(own);
        host.is_empty() || wanted.len() == own.len() && wanted.iter().zip(&own).all(is_match)
    }
}

fn is_false(value: &[u8]) -> bool {
    matches!(&value.to_ascii_lowercase()[..], b"" | b"0" | b"false" | b"no" | b"off")
}

/// A helper's short name is a program of its own if there is one, or else one that comes with Git.
fn command_for(helper: &[u8]) -> Vec<u8> {
    let name = format!("git-credential-{}", helper.split_str(" ").next().unwrap_or_default().as_bstr());
    match helper {
        [b'!', line @ ..] => line.to_vec(),
        [b'/' | b'~', ..] => helper.to_vec(),
        _ if super::transport::on_path(&name).is_some() => [b"git-credential-", helper].concat(),
        _ => [b"git credential-", helper].concat(),
    }
}
