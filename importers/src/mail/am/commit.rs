//! The commit for a mail.

use bstr::ByteSlice;
use git_ferry_core::date::Date;
use git_ferry_core::mail::Info;
use git_ferry_core::mail::message::{Trailers, Unless, sign_off_by};
use git_ferry_core::object::{Commit, Ident, Kind, NewCommit, write_header};
use git_ferry_core::person::Person;
use git_ferry_core::program::{Signer, quoted};
use git_ferry_core::{Config, Error, HashKind, ObjectId, Result, printable};

use super::letter::Letter;
use super::options::Options;
use super::quilt;
use super::state::State;

const SCRIPT_VARIABLES: [&str; 3] = ["GIT_AUTHOR_NAME", "GIT_AUTHOR_EMAIL", "GIT_AUTHOR_DATE"];

/// A mail that is being applied.
pub struct Draft {
    pub info: Info,
    pub message: Vec<u8>,
    /// With the date. A mail that is dropped needs none.
    author: Result<Vec<u8>>,
}

impl Draft {
    pub fn new(letter: &Letter, options: &Options, config: &Config) -> Result<Self> {
        let mut info = options.reading.read(&letter.text)?;
        let (mut message, trailers) = (std::mem::take(&mut info.message), Trailers::new(config));
        letter
            .extras
            .trailers
            .iter()
            .for_each(|trailer| trailers.append(&mut message, trailer.as_bytes(), Unless::Present));
        if message.contains(&0) && !info.is_framed {
            return Err(Error::invalid("a NUL byte in commit log message not allowed"));
        }
        if options.ignores_date {
            info.date = None;
        }
        info.accept_author_without_address();
        if letter.extras.quilt.is_some()
            && let Some(written) = info.date.take()
        {
            info.date = quilt::usable_date(&written);
            if info.date.is_none() {
                info.warnings.push(format!("'{}' is not a date, so the commit is dated now", printable(&written)));
            }
        }
        let mut draft = Self { author: info.author_line(Date::now()), info, message };
        options.signs_off.then(|| draft.sign_off(config)).transpose()?;
        Ok(draft)
    }

    pub fn sign_off(&mut self, config: &Config) -> Result<()> {
        Trailers::new(config).append(&mut self.message, &sign_off_by(&Person::committer(config)?), Unless::Last);
        Ok(())
    }

    /// The first line of the message.
    pub fn title(&self) -> &[u8] {
        self.message.lines().next().unwrap_or_default()
    }

    pub fn shown_title(&self) -> String {
        printable(self.title())
    }

    fn script(&self) -> Vec<u8> {
        let Person { name, email } = self.info.author.clone().unwrap_or_default();
        let values = [name.to_vec(), email.to_vec(), self.info.date.clone().unwrap_or_default()];
        SCRIPT_VARIABLES
            .iter()
            .zip(values)
            .flat_map(|(name, value)| [name.as_bytes(), b"=", &quoted(&value), b"\n"].concat())
            .collect()
    }

    /// Writes the files that Git keeps about the current patch.
    pub fn save(&self, state: &State) -> Result<()> {
        let files = [("info", &self.info.summary()), ("msg", &self.info.body), ("patch", &self.info.patch)];
        files
            .into_iter()
            .chain([("author-script", &self.script()), ("final-commit", &self.message)])
            .try_for_each(|(name, text)| state.write(name, text))
    }

    /// Takes what the user may have changed in those files.
    pub fn reload(&mut self, state: &State) -> Result<()> {
        self.message = state.read("final-commit")?.unwrap_or(std::mem::take(&mut self.message));
        if let Some(patch) = state.read("patch")?.filter(|patch| *patch != self.info.patch) {
            (self.info.patch, self.info.other_patches) = (patch, Vec::new());
        }
        if let Some(script) = state.read("author-script")?.filter(|script| *script != self.script()) {
            let words = shell_words::split(&script.to_str_lossy())
                .map_err(|_| Error::invalid("could not parse author script"))?;
            let value = |name: &str| {
                words.iter().find_map(|word| word.strip_prefix(name)?.strip_prefix('=')).unwrap_or_default()
            };
            let ([name, email, date], mut edited) = (SCRIPT_VARIABLES.map(value), Info::default());
            (edited.author, edited.date) = (Some(Person { name: name.into(), email: email.into() }), Some(date.into()));
            self.author = edited.author_line(Date::now());
        }
        Ok(())
    }

    pub fn check_author(&self) -> Result<&[u8]> {
        self.author.as_deref().map_err(|error| error.hint().into_iter().fold(Error::invalid(error), Error::with_hint))
    }

    pub fn commit(
        &self,
        tree: ObjectId,
        parent: Option<ObjectId>,
        options: &Options,
        config: &Config,
    ) -> Result<Vec<u8>> {
        let mut author = self.check_author()?.to_vec();
        if options.ignores_date {
            author = [Person::of(&author).line(), format!(" {}", Date::now()).into_bytes()].concat();
        }
        let date = if options.commits_at_author_date {
            Ident::parse(&author).date.to_vec()
        } else {
            Date::of_committer()?.to_string().into_bytes()
        };
        let encoding = config
            .string("i18n.commitEncoding")
            .filter(|name| !matches!(&name.to_ascii_lowercase()[..], b"utf-8" | b"utf8"));
        let commit = NewCommit {
            tree,
            parents: parent.as_slice(),
            author: &author,
            committer: &[Person::committer(config)?.line(), date].join(&b' '),
            encoding: encoding.as_deref().map(Vec::as_slice),
            extra_headers: b"",
            message: &self.message,
        };
        let Some(key) = &options.signing_key else { return Ok(commit.encode()) };
        let (name, mut signature) =
            (if tree.hash_kind() == HashKind::Sha1 { "gpgsig" } else { "gpgsig-sha256" }, Vec::new());
        write_header(&mut signature, name, &Signer::new(config, key)?.sign(&commit.encode())?);
        Ok(NewCommit { extra_headers: &signature, ..commit }.encode())
    }

    /// The very commit that was sent, and its tree, if it can follow `parent`.
    pub fn original(&self, parent: Option<ObjectId>, hash: HashKind) -> Result<(Vec<u8>, ObjectId)> {
        let refused = |why: String| {
            Error::refused(why).with_hint("`git-ferry am --retry --no-exact` makes ordinary commits instead")
        };
        let (original, message) =
            self.info.original.as_ref().ok_or_else(|| refused("the mail was not written with --exact".into()))?;
        let data = [&original.head[..], message.as_deref().unwrap_or_default()].concat();
        let is_as_shown = message.is_some() && self.info.author.as_ref().is_some_and(|author| original.is_by(author));
        let commit = Commit::parse(&data, hash).ok().filter(|commit| Some(commit.message) == message.as_deref());
        let commit = commit.filter(|_| is_as_shown && hash.id_of(Kind::Commit, &data) == original.id);
        let commit = commit.ok_or_else(|| {
            refused(format!("the mail no longer gives the commit {}: its message or author was changed", original.id))
        })?;
        if commit.parents != parent.as_slice() {
            let name = |id: Option<&ObjectId>| id.map_or("no commit".into(), ObjectId::to_string);
            return Err(refused(format!(
                "the commit was made on {}, but the branch is at {}",
                name(commit.parents.first()),
                name(parent.as_ref())
            )));
        }
        let tree = commit.tree;
        Ok((data, tree))
    }
}
