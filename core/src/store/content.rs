//! An object's content, in memory or, if it is large, still on disk.

use std::io::{self, Read, Write};
use std::sync::Arc;

use super::check_id;
use crate::error::{Error, Result};
use crate::id::{Hasher, ObjectId};
use crate::object::{Bytes, Kind};
use crate::pack::Pack;

pub struct Content {
    pub(super) id: ObjectId,
    pub kind: Kind,
    pub size: u64,
    pub(super) body: Body,
}

pub(super) enum Body {
    Read(Bytes),
    Packed(Arc<Pack>, u64),
    Stream(Box<dyn Read + Send>),
}

impl Content {
    pub(crate) fn in_memory(id: ObjectId, kind: Kind, data: Bytes) -> Self {
        Self { id, kind, size: data.len() as u64, body: Body::Read(data) }
    }

    pub(crate) fn streamed(id: ObjectId, size: u64, blob: impl Read + Send + 'static) -> Self {
        Self { id, kind: Kind::Blob, size, body: Body::Stream(Box::new(blob)) }
    }

    pub fn id(&self) -> ObjectId {
        self.id
    }

    /// `None` for a large blob that has not been read.
    pub fn bytes(&self) -> Option<&Bytes> {
        match &self.body {
            Body::Read(data) => Some(data),
            _ => None,
        }
    }

    /// Reads even a large blob into memory.
    pub fn into_bytes(self) -> Result<Bytes> {
        if let Body::Read(data) = self.body {
            return Ok(data);
        }
        let mut data = Vec::new();
        self.write_to(&mut data).map(|()| Arc::new(data))
    }

    /// Lends the content as a reader. The caller checks it against the id.
    pub(crate) fn with_reader<T>(self, consume: impl FnOnce(&mut dyn Read) -> Result<T>) -> Result<T> {
        // One byte too many is enough to fail that check.
        let most = self.size.saturating_add(1);
        match self.body {
            Body::Read(data) => consume(&mut &data[..]),
            Body::Stream(reader) => consume(&mut reader.take(most)),
            Body::Packed(pack, offset) => consume(&mut pack.inflating(offset)?.take(most)),
        }
    }

    /// Fails at the end if a large blob turns out to be damaged.
    pub fn write_to(self, out: &mut dyn Write) -> Result<()> {
        if let Some(data) = self.bytes() {
            return Ok(out.write_all(data)?);
        }
        let (id, mut hasher) = (self.id, Hasher::for_object(self.id.hash_kind(), self.kind, self.size));
        self.with_reader(|reader| {
            let mut buffer = vec![0; 256 << 10];
            loop {
                match reader.read(&mut buffer) {
                    Ok(0) => return check_id(id, hasher.finish()),
                    Ok(len) => {
                        hasher.update(&buffer[..len]);
                        out.write_all(&buffer[..len])?;
                    }
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(Error::invalid(error).at(format!("object {id}"))),
                }
            }
        })
    }
}
