//! Queries on a private copy of the SQLite file.

use std::path::Path;
use std::sync::{Mutex, PoisonError};

use bstr::BString;
use git_ferry_core::convert::{Class, Report, Source, Topic};
use git_ferry_core::leftovers::ScratchFolder;
use git_ferry_core::progress::Progress;
use git_ferry_core::{AtPath, Error, Result, printable, printable_path};
use rusqlite::types::ValueRef;
use rusqlite::{Connection, ErrorCode, Params, Row};

const CHECKOUT_FILES: [&str; 2] = [".fslckout", "_FOSSIL_"];

const NOT_CODE: Topic = Topic::new("fossil-other-content", Class::Loss, "what Fossil keeps besides check-ins");

pub(super) struct Database {
    connection: Mutex<Connection>,
    _copy: ScratchFolder,
}

pub(super) fn recognises(source: &Source) -> bool {
    let is_checkout = |folder: &Path| CHECKOUT_FILES.iter().any(|name| folder.join(name).is_file());
    source.folder().map_or_else(|| source.preview().starts_with(b"SQLite format 3\0"), is_checkout)
}

/// Only the kind `Invalid` means that the repository is at fault.
pub(super) fn failure(error: rusqlite::Error) -> Error {
    let message = format!("the database cannot be read: {}", printable(error.to_string()));
    match error.sqlite_error_code() {
        Some(ErrorCode::SystemIoFailure | ErrorCode::DiskFull | ErrorCode::OutOfMemory) => {
            Error::refused(message).with_hint("check that the disk has room for a copy of the repository")
        }
        _ => Error::invalid(message).with_hint(
            "`fossil test-integrity` shows what is damaged; an encrypted repository must be decrypted first",
        ),
    }
}

/// A column's text or bytes. Anything else is empty.
pub(super) fn bytes(row: &Row<'_>, column: usize) -> BString {
    match row.get_ref(column) {
        Ok(ValueRef::Text(bytes) | ValueRef::Blob(bytes)) => bytes.into(),
        _ => BString::default(),
    }
}

impl Database {
    /// The copy is made in `scratch`.
    pub fn open(source: Source, scratch: &Path, progress: &dyn Progress) -> Result<Self> {
        let original = match source.folder() {
            Some(folder) => {
                let found = CHECKOUT_FILES.iter().map(|name| folder.join(name)).find(|path| path.is_file());
                Some(found.ok_or_else(|| Error::usage("this is a folder, where the repository's file is needed"))?)
            }
            None => source.file().map(Path::to_owned),
        };
        let folder = ScratchFolder::new(scratch)?;
        let copy = std::path::absolute(folder.path().join("repository"))?;
        match &original {
            Some(original) => super::copy::make(original, &copy, progress)?,
            None => drop(std::io::copy(&mut source.into_reader()?, &mut std::fs::File::create(&copy).at_path(&copy)?)?),
        }

        let connection = Connection::open(&copy).map_err(failure)?;
        // Inside a transaction, a query does not have to lock the file first.
        connection.execute_batch("pragma trusted_schema = off; begin").map_err(failure)?;
        let database = Self { connection: Mutex::new(connection), _copy: folder };
        database.check_kind(original.as_ref().unwrap_or(&copy))?;
        Ok(database)
    }

    fn check_kind(&self, path: &Path) -> Result<()> {
        if self.has_table("vvar")? {
            let named = self.rows("select value from vvar where name = 'repository'", [], |row| Ok(bytes(row, 0)))?;
            let repository = path.with_file_name(git_ferry_core::path_from_bytes(named.first().map_or(b"", |it| it)));
            return Err(Error::refused("this is a checkout, which has no history")
                .with_hint(format!("convert its repository, {}", printable_path(&repository))));
        }
        match ["blob", "delta", "event", "tagxref"].into_iter().find(|name| !self.has_table(name).unwrap_or(false)) {
            Some(name) => {
                Err(Error::invalid(format!("this database is no Fossil repository: it has no table '{name}'")))
            }
            None => Ok(()),
        }
    }

    pub fn has_table(&self, name: &str) -> Result<bool> {
        Ok(!self.rows("select 1 from sqlite_master where type = 'table' and name = ?", [name], |_| Ok(()))?.is_empty())
    }

    pub fn rows<T>(
        &self,
        query: &str,
        parameters: impl Params,
        read: impl FnMut(&Row<'_>) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        let connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        let mut statement = connection.prepare(query).map_err(failure)?;
        statement.query_map(parameters, read).and_then(Iterator::collect).map_err(failure)
    }

    pub fn report_the_rest(&self, report: &mut Report) -> Result<()> {
        let events = [("w", "wiki edits"), ("t", "ticket changes"), ("e", "technical notes"), ("f", "forum posts")];
        let events = events.map(|(kind, what)| ("event", format!("where type = '{kind}'"), what));
        let tables = [("attachment", "attachments"), ("unversioned", "unversioned files")];
        for (table, condition, what) in
            events.into_iter().chain(tables.map(|(table, what)| (table, String::new(), what)))
        {
            if self.has_table(table)?
                && let [count @ 1..=i64::MAX] =
                    self.rows(&format!("select count(*) from {table} {condition}"), [], |row| row.get(0))?[..]
            {
                report.note(NOT_CODE, format!("{what}: {count}"));
            }
        }
        Ok(())
    }
}
