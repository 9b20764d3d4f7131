//! Deflate and inflate with one reused state for each thread.

use std::cell::RefCell;

use flate2::{Compress, Compression, Decompress, FlushCompress, FlushDecompress, Status};

use crate::error::{Error, Result};

/// A claimed size is believed up to here; beyond it, memory grows only as data really arrives.
const TRUSTED_SIZE: usize = 1 << 20;

/// Up to here deflate saves only a few bytes, and costs more to start than everything else about the object.
const STORED_SIZE: u16 = 144;

pub(crate) const CUT_SHORT: &str = "the data is cut short";

thread_local! {
    static INFLATER: RefCell<Decompress> = RefCell::new(Decompress::new(true));
    static DEFLATER: RefCell<Option<(u32, Compress)>> = const { RefCell::new(None) };
}

/// Inflates the zlib stream at the start of `input`, which must give exactly `size` bytes.
pub fn inflate(input: &[u8], size: u64) -> Result<Vec<u8>> {
    // The fast inner loop only runs while it has room for a longest match.
    const SLACK: usize = 260;
    let wrong_size = || wrong_size(size);
    let size = usize::try_from(size).map_err(|_| wrong_size())?;
    INFLATER.with_borrow_mut(|state| {
        state.reset(true);
        let mut out = Vec::new();
        loop {
            let room = (size - out.len()).min(TRUSTED_SIZE.max(out.len())) + SLACK;
            out.try_reserve_exact(room).map_err(Error::refused)?;
            let before = (state.total_in(), out.len());
            let status = state.decompress_vec(&input[before.0 as usize..], &mut out, FlushDecompress::None);
            match status.map_err(Error::invalid)? {
                Status::StreamEnd if out.len() == size => return Ok(out),
                Status::StreamEnd => return Err(wrong_size()),
                _ if out.len() > size || before == (state.total_in(), out.len()) => return Err(wrong_size()),
                _ => {}
            }
        }
    })
}

/// Shows `take` the `size` bytes of the stream at the start of `input`, piece by piece. Returns the stream's length.
pub(crate) fn inflate_through(input: &[u8], size: u64, mut take: impl FnMut(&[u8])) -> Result<usize> {
    thread_local!(static PIECE: RefCell<Vec<u8>> = RefCell::new(vec![0; 64 << 10]));
    let mut run = |state: &mut Decompress, piece: &mut [u8]| loop {
        let (read, written) = (state.total_in(), state.total_out());
        let status = state.decompress(&input[read as usize..], piece, FlushDecompress::None).map_err(Error::invalid)?;
        if state.total_out() > size || status == Status::StreamEnd && state.total_out() < size {
            return Err(wrong_size(size));
        }
        take(&piece[..(state.total_out() - written) as usize]);
        if status == Status::StreamEnd {
            return Ok(state.total_in() as usize);
        }
        if (read, written) == (state.total_in(), state.total_out()) {
            return Err(Error::invalid(CUT_SHORT));
        }
    };
    INFLATER.with_borrow_mut(|state| {
        state.reset(true);
        PIECE.with_borrow_mut(|piece| run(state, piece))
    })
}

fn wrong_size(size: u64) -> Error {
    Error::invalid(format!("compressed data does not hold the {size} bytes that it claims"))
}

/// Fills as much of `out` as the start of the stream gives.
pub(crate) fn inflate_start<'a>(input: &[u8], out: &'a mut [u8]) -> Result<&'a [u8]> {
    INFLATER.with_borrow_mut(|state| {
        state.reset(true);
        state.decompress(input, out, FlushDecompress::None).map_err(Error::invalid)?;
        Ok(&out[..state.total_out() as usize])
    })
}

/// Appends `data` to `out` as one zlib stream.
pub(crate) fn deflate(data: &[u8], level: u32, out: &mut Vec<u8>) -> Result<()> {
    if let Ok(len @ ..=STORED_SIZE) = u16::try_from(data.len()) {
        const HEADER_AND_LAST_STORED_BLOCK: [u8; 3] = [0x78, 0x01, 0x01];
        out.extend(HEADER_AND_LAST_STORED_BLOCK.into_iter().chain(len.to_le_bytes()).chain((!len).to_le_bytes()));
        out.extend_from_slice(data);
        out.extend(simd_adler32::adler32(&data).to_be_bytes());
        return Ok(());
    }
    DEFLATER.with_borrow_mut(|cached| {
        cached.take_if(|(cached_level, _)| *cached_level != level);
        let (_, state) = cached.get_or_insert_with(|| (level, Compress::new(Compression::new(level), true)));
        state.reset();
        run(state, data, FlushCompress::Finish, out)
    })
}

/// Deflates one piece of a long stream, such that pieces made apart can be joined.
pub(crate) fn deflate_piece(data: &[u8], level: u32, is_last: bool) -> Result<Vec<u8>> {
    let mut out = Vec::new();
    let flush = if is_last { FlushCompress::Finish } else { FlushCompress::Sync };
    run(&mut Compress::new(Compression::new(level), false), data, flush, &mut out)?;
    Ok(out)
}

fn run(state: &mut Compress, data: &[u8], flush: FlushCompress, out: &mut Vec<u8>) -> Result<()> {
    let start = out.len();
    loop {
        let (read, written) = (state.total_in() as usize, start + state.total_out() as usize);
        out.resize(written + (data.len() - read).min(TRUSTED_SIZE) + 64, 0);
        let status = state.compress(&data[read..], &mut out[written..], flush).map_err(Error::invalid)?;
        let end = start + state.total_out() as usize;
        let flushed = flush == FlushCompress::Sync && state.total_in() as usize == data.len() && end < out.len();
        if status == Status::StreamEnd || flushed {
            out.truncate(end);
            return Ok(());
        }
    }
}
