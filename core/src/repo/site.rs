//! Where a command runs that can do without a repository.

use super::{Config, OpenOptions, Repository};
use crate::error::{ErrorKind, Result};

pub enum Site {
    Inside(Box<Repository>),
    Outside(Box<Config>),
}

impl Site {
    pub fn discover(options: &OpenOptions) -> Result<Self> {
        match Repository::discover(options) {
            Err(error) if error.kind() == ErrorKind::Missing && options.git_dir.is_none() => {
                Config::of_user(options).map(|config| Self::Outside(Box::new(config)))
            }
            found => found.map(|repo| Self::Inside(Box::new(repo))),
        }
    }

    pub fn repo(&self) -> Option<&Repository> {
        match self {
            Self::Inside(repo) => Some(repo),
            Self::Outside(_) => None,
        }
    }

    pub fn config(&self) -> &Config {
        match self {
            Self::Inside(repo) => repo.config(),
            Self::Outside(config) => config,
        }
    }
}
