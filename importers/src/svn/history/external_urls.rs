//! Which path of this repository the URL of an external names, if any.
//!
//! A URL may be absolute, or relative to the scheme (`//host/x`), the server (`/x`), the repository's root (`^/x`) or
//! the folder that defines it (`../x`). The last two may climb out of the repository, and back in by its name.

use bstr::{BString, ByteSlice};

use crate::svn::path;

/// A URL, in the form in which Subversion compares it.
#[derive(Clone, Default)]
pub(super) struct Url {
    scheme: Vec<u8>,
    host: Vec<u8>,
    names: Vec<Vec<u8>>,
}

impl Url {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let (scheme, rest) = text.split_once_str("://")?;
        let (authority, rest) = rest.split_once_str("/").unwrap_or((rest, b""));
        let scheme = scheme.to_ascii_lowercase();
        let default_port: &[u8] = match &scheme[..] {
            b"http" => b":80",
            b"https" => b":443",
            b"svn" => b":3690",
            _ => b"",
        };
        let host = authority.rsplit_str("@").next()?;
        let host = host.strip_suffix(default_port).unwrap_or(host).to_ascii_lowercase();
        Self { scheme, host, names: Vec::new() }.followed_by(rest)
    }

    /// `None` if `relative` climbs above the server.
    fn followed_by(mut self, relative: &[u8]) -> Option<Self> {
        for name in path::names(&path::url_decoded(relative)) {
            match name {
                b"." => {}
                b".." => drop(self.names.pop()?),
                _ => self.names.push(name.to_vec()),
            }
        }
        Some(self)
    }

    /// The path that `external` names from the folder `definer`, in the repository whose root this is.
    pub fn resolve(&self, external: &[u8], definer: &[u8]) -> Option<BString> {
        let target = match external {
            [b'^', b'/', rest @ ..] => self.clone().followed_by(rest)?,
            [b'.', b'.', b'/', ..] => {
                let mut folder = self.clone();
                folder.names.extend(path::names(definer).map(<[u8]>::to_vec));
                folder.followed_by(external)?
            }
            // Without a URL of the root, no other form can be placed.
            _ if self.scheme.is_empty() => return None,
            [b'/', b'/', ..] => Self::parse(&[&self.scheme[..], b":", external].concat())?,
            [b'/', ..] => Self { names: Vec::new(), ..self.clone() }.followed_by(external)?,
            _ => Self::parse(external)?,
        };
        let inner = target.names.strip_prefix(&self.names[..])?;
        (target.scheme == self.scheme && target.host == self.host).then(|| inner.join(&b'/').into())
    }
}

/// Whether the first release found this external too. It compared URLs by their spelling, and never left the root.
pub(super) fn was_resolved_by_first_release(external: &[u8], definer: &[u8], root_urls: &[String]) -> bool {
    let starts_with_root = |root: &String| {
        let Some((scheme, rest)) = root.trim_end_matches('/').split_once("://") else { return false };
        let location = &rest[rest.find('/').unwrap_or(rest.len())..];
        let spellings = [format!("{scheme}://{rest}"), format!("//{rest}"), location.to_owned()];
        let mut rests = spellings.iter().filter_map(|start| external.strip_prefix(start.as_bytes()));
        rests.any(|rest| rest.is_empty() || rest.starts_with(b"/") && !rest.starts_with(b"//"))
    };
    Url::default().resolve(external, definer).is_some() || root_urls.iter().any(starts_with_root)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_url_is_placed() {
        let root = Url::parse(b"https://svn.example.invalid/all/my repo/").unwrap();
        for external in [
            "^/lib",
            "^/./x/../lib/",
            "^/../my%20repo/lib",
            "^/../../all/my%20repo/lib",
            "../../lib",
            "../../../my%20repo/lib",
            "/all/my%20repo/lib",
            "//svn.example.invalid/all/my%20repo/lib",
            "HTTPS://me@SVN.example.invalid:443/all/my%20repo/lib",
        ] {
            assert_eq!(root.resolve(external.as_bytes(), b"app/trunk"), Some("lib".into()), "{external}");
        }
        for external in ["^/../other/lib", "^/../../../../lib", "/lib", "//far.example.invalid/all/my%20repo/lib"] {
            assert_eq!(root.resolve(external.as_bytes(), b"app/trunk"), None, "{external}");
        }
    }
}
