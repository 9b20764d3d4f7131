//! What is being converted: a folder, a URL, or bytes from a file or a pipe, through any compression.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Class, HistoryWriter, Topic};
use crate::error::{AtPath, Error, Result, printable, printable_path};
use crate::inflation;
use crate::input::{Compression, IgnoredBytes, Reader};
use crate::leftovers::ScratchFolder;
use crate::repo::{OpenOptions, Repository};

/// How much of the content a converter sees when it is asked whether it knows the format.
const PREVIEW: u64 = 64 << 10;
const COPY_OF_PIPE: &str = "input";

const TRAILING_BYTES: Topic =
    Topic::new("trailing-bytes", Class::Warning, "bytes after the end of the compressed data, which were ignored");

pub struct Source {
    path: PathBuf,
    preview: Vec<u8>,
    /// What follows the preview. A folder has none.
    rest: Option<Reader>,
    size: Option<u64>,
    options: OpenOptions,
    /// Holds the content of a pipe that has to be read twice.
    copy: Option<Arc<ScratchFolder>>,
    pub(super) ignored: IgnoredBytes,
}

impl Source {
    /// `-` is standard input.
    pub(super) fn open(path: &Path, options: &OpenOptions) -> Result<Self> {
        let mut source = Self {
            path: path.to_owned(),
            preview: Vec::new(),
            rest: None,
            size: None,
            options: options.clone(),
            copy: None,
            ignored: IgnoredBytes::default(),
        };
        let mut reader: Reader = if path == Path::new("-") {
            Box::new(io::stdin())
        } else if path.is_dir() || source.url().is_some() {
            return Ok(source);
        } else {
            let file = File::open(path).at_path(path)?;
            source.size = file.metadata().ok().filter(|metadata| metadata.is_file()).map(|metadata| metadata.len());
            Box::new(file)
        };
        reader.by_ref().take(PREVIEW).read_to_end(&mut source.preview).at_path(path)?;
        if let Some(compression) = Compression::of(&source.preview) {
            let compressed = Cursor::new(std::mem::take(&mut source.preview)).chain(reader);
            reader = inflation::bounded(compressed, |it| compression.reader(it, &source.ignored)).at_path(path)?;
            match reader.by_ref().take(PREVIEW).read_to_end(&mut source.preview) {
                // The converter meets this error again, after it has read what is there.
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof && !source.preview.is_empty() => {}
                outcome => drop(outcome.at_path(path)?),
            }
            source.size = None;
        }
        source.rest = Some(reader);
        Ok(source)
    }

    /// Makes sure that [`Self::again`] works. The content of a pipe is copied to a temporary file.
    pub(super) fn readable_twice(self) -> Result<Self> {
        if self.url().is_some() || (!super::is_pipe(&self.path) && (self.path.is_dir() || self.path.is_file())) {
            return Ok(self);
        }
        let folder = ScratchFolder::new(&std::env::temp_dir())?;
        let file = folder.path().join(COPY_OF_PIPE);
        let copy = Some(Arc::new(folder));
        let (path, options) = (self.path.clone(), self.options.clone());
        io::copy(&mut self.into_reader()?, &mut File::create(&file).at_path(&file)?).at_path(&file)?;
        Self { path, preview: Vec::new(), rest: None, size: None, options, copy, ignored: Default::default() }.again()
    }

    /// The same source, from its start. For a pipe, [`Self::readable_twice`] must come first.
    pub(super) fn again(&self) -> Result<Self> {
        let Some(folder) = &self.copy else { return Self::open(&self.path, &self.options) };
        let opened = Self::open(&folder.path().join(COPY_OF_PIPE), &self.options)?;
        // Without a size, no converter takes the path for that of a file.
        Ok(Self { path: self.path.clone(), size: None, copy: self.copy.clone(), ..opened })
    }

    /// How messages call it. A URL loses any password.
    pub fn name(&self) -> String {
        match self.url().and_then(|url| url.split_once("://")) {
            Some((scheme, rest)) => {
                let host = rest[..rest.find('/').unwrap_or(rest.len())].rfind('@').map_or(0, |at| at + 1);
                printable(format!("{scheme}://{}", &rest[host..]))
            }
            None if super::is_pipe(&self.path) => "standard input".into(),
            None => printable_path(&self.path),
        }
    }

    pub fn url(&self) -> Option<&str> {
        let is_scheme = |scheme: &str| {
            scheme.starts_with(char::is_alphabetic)
                && scheme.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '+')
        };
        self.path.to_str().filter(|text| text.split_once("://").is_some_and(|(scheme, _)| is_scheme(scheme)))
    }

    pub fn folder(&self) -> Option<&Path> {
        (self.rest.is_none() && self.url().is_none()).then_some(&self.path)
    }

    /// Its path, if it is a regular file that is not compressed.
    pub fn file(&self) -> Option<&Path> {
        self.size.map(|_| self.path.as_path())
    }

    pub(super) fn repository(&self) -> Result<Repository> {
        Repository::open(&self.path, &self.options)
    }

    /// What the file or the folder takes on disk.
    pub(super) fn stored_size(&self) -> Option<u64> {
        let own = self.path.metadata().ok().filter(|own| own.is_file() || own.is_dir())?;
        let (mut total, mut folders) =
            if own.is_dir() { (0, vec![self.path.clone()]) } else { (own.len(), Vec::new()) };
        while let Some(folder) = folders.pop() {
            for entry in folder.read_dir().into_iter().flatten().flatten() {
                match entry.metadata() {
                    Ok(metadata) if metadata.is_dir() => folders.push(entry.path()),
                    metadata => total += metadata.map_or(0, |metadata| metadata.len()),
                }
            }
        }
        Some(total)
    }

    /// The start of the content, decompressed. Empty for a folder.
    pub fn preview(&self) -> &[u8] {
        &self.preview
    }

    /// The length of the content, where that is known beforehand.
    pub fn size(&self) -> Option<u64> {
        self.size
    }

    /// All the content, from its start.
    pub fn into_reader(self) -> Result<impl Read + Send> {
        let rest = self.rest.ok_or_else(|| Error::usage("this is a folder, where a file is needed"))?;
        Ok(Cursor::new(self.preview).chain(rest))
    }
}

impl HistoryWriter<'_> {
    /// Reports what followed the compressed data of `file`, if anything did.
    #[doc(hidden)]
    pub fn note_ignored_bytes(&mut self, file: &str, ignored: &IgnoredBytes) {
        if ignored.count() > 0 {
            self.report.note(TRAILING_BYTES, format!("{file}: {} bytes", ignored.count()));
        }
    }
}
