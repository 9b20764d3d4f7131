//! What a revlog stores for one revision. Its first byte tells the compression.

use std::borrow::Cow;
use std::cell::RefCell;

use flate2::{Decompress, FlushDecompress, Status};
use git_ferry_core::{Error, Result};
use zstd::zstd_safe::{self, DCtx, InBuffer, OutBuffer, ResetDirective};

use super::delta::LARGEST_TEXT;
use crate::hg::node::damaged;

thread_local! {
    static ZLIB: RefCell<Decompress> = RefCell::new(Decompress::new(true));
    static ZSTD: RefCell<DCtx<'static>> = RefCell::new(DCtx::create());
}

pub(super) fn decompressed(chunk: &[u8]) -> Result<Cow<'_, [u8]>> {
    match chunk {
        [] | [0, ..] => Ok(chunk.into()),
        [b'u', plain @ ..] => Ok(plain.into()),
        [b'x', ..] => ZLIB.with_borrow_mut(|state| {
            state.reset(true);
            grow(chunk, |out| {
                let status = state.decompress_vec(&chunk[state.total_in() as usize..], out, FlushDecompress::None);
                Ok(status.map_err(damaged)? == Status::StreamEnd)
            })
        }),
        [b'(', ..] => ZSTD.with_borrow_mut(|state| {
            let failure = |code: usize| damaged(format!("zstd: {}", zstd_safe::get_error_name(code)));
            state.reset(ResetDirective::SessionOnly).map_err(failure)?;
            let mut input = InBuffer::around(chunk);
            grow(chunk, |out| {
                let filled = out.len();
                Ok(state.decompress_stream(&mut OutBuffer::around_pos(out, filled), &mut input).map_err(failure)? == 0)
            })
        }),
        [other, ..] => Err(damaged(format!("unknown compression {other:#04x}"))),
    }
}

/// Gives `fill` more room until it says that it is done. No size that the source claims is allocated.
fn grow(chunk: &[u8], mut fill: impl FnMut(&mut Vec<u8>) -> Result<bool>) -> Result<Cow<'static, [u8]>> {
    let mut out = Vec::new();
    loop {
        out.try_reserve_exact(out.len().max(512 + 4 * chunk.len().min(1 << 20))).map_err(Error::refused)?;
        match fill(&mut out)? {
            true => return Ok(out.into()),
            false if out.len() < out.capacity() => return Err(damaged("compressed data is cut short")),
            false if out.len() > LARGEST_TEXT => return Err(damaged("a revision is larger than 2 GiB")),
            false => {}
        }
    }
}
