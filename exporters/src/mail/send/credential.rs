//! The password for a server, from Git's credential helpers or from the user.

use bstr::{BString, ByteSlice};
use git_ferry_core::diff::matches_glob;
use git_ferry_core::program::{converse, shell};
use git_ferry_core::{Config, Error, Result};

pub struct Credential {
    /// With the port, if one was given.
    host: String,
    user: String,
    pub password: String,
    helpers: Vec<BString>,
}

impl Credential {
    /// Helpers never hear of a password that was `given`.
    pub fn fill(config: &Config, host: &str, user: &str, given: Option<String>) -> Result<Self> {
        if host.contains(['\n', '\0']) || user.contains(['\n', '\0']) {
            return Err(Error::invalid("the name of the server or the user has a line end"));
        }
        let helpers = if given.is_some() { Vec::new() } else { helpers(config, host, user) };
        let mut credential = Self { host: host.into(), user: user.into(), password: String::new(), helpers };
        let from_helper = |helper: &BString| {
            let answer = credential.tell(helper, "get")?;
            answer.lines().find_map(|line| line.strip_prefix(b"password=")).map(|it| it.to_str_lossy().into_owned())
        };
        let ask = || {
            let askpass = config.path("core.askPass");
            let options =
                gix_prompt::Options { askpass, mode: gix_prompt::Mode::Hidden }.apply_environment(true, true, true);
            gix_prompt::ask(&format!("Password for 'smtp://{user}@{host}': "), &options).map_err(|_| {
                Error::missing(format!("could not read the password for {user} at {host}"))
                    .with_hint("set credential.helper, or run this on a terminal")
            })
        };
        credential.password = given.or_else(|| credential.helpers.iter().find_map(from_helper)).map_or_else(ask, Ok)?;
        Ok(credential)
    }

    /// Lets the helpers store a password that worked, and forget one that did not.
    pub fn report(&self, has_worked: bool) {
        for helper in &self.helpers {
            self.tell(helper, if has_worked { "store" } else { "erase" });
        }
    }

    /// As in Git, a helper that fails is passed over.
    fn tell(&self, helper: &[u8], action: &str) -> Option<Vec<u8>> {
        let mut request = format!("protocol=smtp\nhost={}\nusername={}\n", self.host, self.user);
        request.extend((action != "get").then(|| format!("password={}\n", self.password)));
        converse(shell(&command_for(helper)).arg(action), request.as_bytes()).ok().map(|output| output.stdout)
    }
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

/// An empty value drops the helpers before it.
fn helpers(config: &Config, host: &str, user: &str) -> Vec<BString> {
    let applies = |url: &BString| {
        let place = url.strip_prefix(b"smtp://").unwrap_or(url).trim_end_with(|letter| letter == '/');
        let (named, place) = place.rsplit_once_str("@").map_or((None, place), |(user, place)| (Some(user), place));
        let is_user = named.is_none_or(|named| named.replace("%40", "@") == user.as_bytes());
        is_user && (place.is_empty() || matches_glob(&place.to_ascii_lowercase(), host.to_lowercase().as_bytes()))
    };
    let own = config.names_in("credential").into_iter().filter(applies);
    let mut helpers = config.strings("credential.helper");
    helpers.extend(own.flat_map(|url| config.strings_in("credential", &url, "helper")));
    helpers.split_off(helpers.iter().rposition(|helper| helper.is_empty()).map_or(0, |reset| reset + 1))
}
