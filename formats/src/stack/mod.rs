//! Stacks of microscope frames: a TIFF file, or a folder of them, read one frame at a time.

mod grey;
mod layout;

use std::{
    fs::{self, File},
    io::{self, BufWriter, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result, continuous::MAX_PIXELS};
use tiff::{
    ColorType, TiffError, TiffResult,
    decoder::{Decoder, DecodingResult},
    encoder::{TiffEncoder, TiffKind, colortype::Gray16},
    tags::{ByteOrder, Tag},
};

use self::{grey::Grey, layout::Layout};

/// MetaMorph's tag that has an entry for each plane.
const PLANES: Tag = Tag::Unknown(33629);

/// The frames of one channel of a stack, in order.
pub struct Stack {
    /// The rows and columns of every frame.
    pub shape: (usize, usize),
    /// The size of all the files.
    pub bytes: u64,
    files: std::vec::IntoIter<PathBuf>,
    pages: Pages,
    channel: Option<usize>,
    /// Whether any frame has been read.
    has_frames: bool,
}

/// One open file.
struct Pages {
    path: PathBuf,
    length: u64,
    decoder: Decoder<Grey>,
    buffer: DecodingResult,
    layout: Layout,
    /// The channel that is read, among those of the planes and among a pixel's samples.
    channel: (u64, usize),
    /// The planes that have been passed.
    count: u64,
    /// ImageJ, MetaMorph and tifffile may describe only the first plane, and the rest follow it. For
    /// such a file: where they start, and their number.
    run: Option<(u64, u64)>,
}

/// A key that sorts `frame2` before `frame10`.
fn natural(path: &Path) -> Vec<(usize, Vec<u8>)> {
    let name = path.file_stem().unwrap_or_default().as_encoded_bytes();
    let key = |run: &[u8]| match run[0].is_ascii_digit() {
        true => {
            let digits: Vec<u8> = run.iter().copied().skip_while(|&digit| digit == b'0').collect();
            (digits.len(), digits)
        }
        false => (usize::MAX, run.to_vec()),
    };
    name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()).map(key).collect()
}

fn tiffs_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let is_tiff = |path: &PathBuf| {
        let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
        !name.starts_with('.')
            && [".tif", ".tiff", ".btf", ".stk"].iter().any(|end| name.ends_with(end))
    };
    let entries = fs::read_dir(folder).reading(folder)?.map(|entry| Ok(entry?.path()));
    let mut files = entries.collect::<io::Result<Vec<_>>>().reading(folder)?;
    files.retain(is_tiff);
    files.sort_by_cached_key(|path| (natural(path), path.clone()));
    Ok(files)
}

fn cut_off() -> TiffError {
    io::Error::from(io::ErrorKind::UnexpectedEof).into()
}

fn fault(path: &Path, frame: u64, cause: TiffError) -> Error {
    let cause = match cause {
        TiffError::IoError(cause) if cause.kind() == io::ErrorKind::UnexpectedEof => {
            format!("is cut off in frame {frame}")
        }
        cause => format!("cannot be read as a TIFF, at frame {frame}: {cause}"),
    };
    Error::input(path, cause)
}

/// The description of the present image, which need not be ASCII.
fn description(decoder: &mut Decoder<Grey>, length: u64) -> String {
    let mut directory = decoder.image_ifd();
    let count =
        directory.find_entry(Tag::ImageDescription).map_or(0, |entry| entry.count().min(length));
    let mut bytes = vec![0; count as usize];
    let _ = directory.find_tag_bytes(Tag::ImageDescription, &mut bytes, 0);
    String::from_utf8_lossy(&bytes).trim_end_matches('\0').into()
}

impl Pages {
    fn open(path: PathBuf, channel: Option<usize>) -> Result<Self> {
        let file = File::open(&path).reading(&path)?;
        let length = file.metadata().reading(&path)?.len();
        let mut decoder = Decoder::new(Grey::new(file)).map_err(|at| fault(&path, 1, at))?;
        let samples = decoder.get_tag_u64(Tag::SamplesPerPixel).unwrap_or(1).max(1);
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let layout = Layout::of(&description(&mut decoder, length), &name, samples);
        let channels = layout.channels.saturating_mul(samples);
        let channel = match channel.map(|channel| channel as u64) {
            None if channels == 1 => 0,
            Some(channel @ 1..) if channel <= channels => channel - 1,
            _ => {
                let plural = if channels == 1 { "" } else { "s" };
                return Err(Error::input(
                    path,
                    format!(
                        "has {channels} channel{plural}: choose with --channel, from 1 to {channels}"
                    ),
                ));
            }
        };
        let planes =
            decoder.image_ifd().find_entry(PLANES).map(|entry| entry.count()).or(layout.planes);
        let planes = planes.filter(|&planes| planes > 1 && !decoder.more_images());
        let is_plain =
            matches!(decoder.find_tag_unsigned::<u16>(Tag::Compression), Ok(None | Some(1)));
        let start = decoder.get_tag_u64_vec(Tag::StripOffsets).unwrap_or_default().first().copied();
        let run = start.zip(planes).filter(|_| is_plain);
        if let (Some(planes), None) = (planes, run) {
            let cause = format!(
                "claims {planes} planes and describes one, which is compressed or tiled: save it again, with a directory for each"
            );
            return Err(Error::input(path, cause));
        }
        let (buffer, channel) =
            (DecodingResult::U8(Vec::new()), (channel / samples, (channel % samples) as usize));
        Ok(Self { path, length, decoder, buffer, layout, channel, count: 0, run })
    }

    /// The size of the present image, which must hold counts and be within the limit.
    fn shape(&mut self) -> Result<(usize, usize)> {
        let (path, frame) = (&self.path, self.count.max(1));
        let (cols, rows) = self.decoder.dimensions().map_err(|at| fault(path, frame, at))?;
        let is_inverted = matches!(
            self.decoder.find_tag_unsigned::<u16>(Tag::PhotometricInterpretation),
            Ok(Some(0))
        );
        let cause = match self.decoder.colortype().map_err(|at| fault(path, frame, at))? {
            _ if u64::from(rows) * u64::from(cols) > MAX_PIXELS as u64 => {
                format!("is {rows} × {cols}, and the limit is {MAX_PIXELS} pixels")
            }
            _ if is_inverted && !self.decoder.inner().is_active() => {
                "is shown inverted, and the first is not".into()
            }
            ColorType::Gray(bits)
            | ColorType::RGB(bits)
            | ColorType::RGBA(bits)
            | ColorType::Multiband { bit_depth: bits, .. }
                if matches!(bits, 8 | 16 | 32 | 64) =>
            {
                return Ok((rows as usize, cols as usize));
            }
            other => format!("is {other:?}: expected counts of 8, 16, 32 or 64 bits"),
        };
        Err(Error::input(path, format!("frame {frame} {cause}")))
    }

    /// Moves to the next plane, past any thumbnails, and says whether there is one.
    fn advance(&mut self) -> TiffResult<bool> {
        self.count += 1;
        match self.run {
            _ if self.count == 1 => return Ok(true),
            // Each plane has a byte at least.
            Some((_, planes)) if self.count > self.length && self.count <= planes => {
                return Err(cut_off());
            }
            Some((_, planes)) => return Ok(self.count <= planes),
            None => {}
        }
        while self.decoder.more_images() {
            self.decoder.inner().advance();
            self.decoder.next_image()?;
            if self.decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.unwrap_or(0) & 1 == 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn decode(&mut self) -> TiffResult<()> {
        if let Some((start, _)) = self.run {
            if self.buffer.as_buffer(0).byte_len() == 0 {
                self.decode_directory()?;
            }
            let (is_swapped, bits) = (
                self.decoder.byte_order() == ByteOrder::BigEndian,
                self.decoder.colortype()?.bit_depth(),
            );
            let mut buffer = self.buffer.as_buffer(0);
            let (bytes, file) = (buffer.as_bytes_mut(), self.decoder.inner());
            file.seek(SeekFrom::Start(
                start.saturating_add((self.count - 1).saturating_mul(bytes.len() as u64)),
            ))?;
            file.read_exact(bytes)?;
            bytes
                .chunks_exact_mut(usize::from(bits / 8))
                .filter(|_| is_swapped)
                .for_each(<[u8]>::reverse);
            return Ok(());
        }
        self.decode_directory()
    }

    fn decode_directory(&mut self) -> TiffResult<()> {
        // A decompressor has its own words for a short stream, so the file's length is asked first.
        let places =
            [(Tag::StripOffsets, Tag::StripByteCounts), (Tag::TileOffsets, Tag::TileByteCounts)];
        for (offsets, counts) in places {
            let mut list =
                |tag| self.decoder.find_tag_unsigned_vec::<u64>(tag).map(Option::unwrap_or_default);
            let (offsets, counts) = (list(offsets)?, list(counts)?);
            if offsets.iter().zip(counts).any(|(at, count)| at.saturating_add(count) > self.length)
            {
                return Err(cut_off());
            }
        }
        self.decoder.read_image_to_buffer(&mut self.buffer).map(drop)
    }

    fn read(&mut self, shape: (usize, usize), into: &mut Vec<f32>) -> Result<bool> {
        loop {
            if !self.advance().map_err(|at| fault(&self.path, self.count, at))? {
                return Ok(false);
            } else if self.layout.channel(self.count - 1) == self.channel.0 {
                break;
            }
        }
        let (frame, start, found, pixels) =
            (self.count, into.len(), self.shape()?, shape.0 * shape.1);
        if found != shape {
            let [found, first] = [found, shape].map(|(rows, cols)| format!("{rows} × {cols}"));
            let cause = format!("frame {frame} is {found}, and the stack's first is {first}");
            return Err(Error::input(&self.path, cause));
        }
        self.decode().map_err(|at| fault(&self.path, frame, at))?;
        macro_rules! append {
            ($($kind:ident),*) => {
                match &self.buffer {
                    $(DecodingResult::$kind(values) => into.extend(values.iter().map(|&x| x as f32)),)*
                    DecodingResult::F16(values) => into.extend(values.iter().map(|x| x.to_f32())),
                    DecodingResult::F32(values) => into.extend_from_slice(values),
                }
            };
        }
        append!(U8, U16, U32, U64, I8, I16, I32, I64, F64);
        let (samples, sample) = ((into.len() - start) / pixels, self.channel.1);
        if samples > 1 || sample > 0 {
            let is_planar = matches!(
                self.decoder.find_tag_unsigned::<u16>(Tag::PlanarConfiguration),
                Ok(Some(2))
            );
            let (first, step) =
                if is_planar { (sample * pixels, 1) } else { (sample, samples.max(1)) };
            if sample >= samples {
                return Err(Error::input(
                    &self.path,
                    format!("frame {frame} has no such channel that can be read"),
                ));
            }
            let all = into.split_off(start);
            into.extend(all[first..].iter().step_by(step).take(pixels));
        }
        match into.len() == start + pixels
            && into[start..].iter().fold(true, |all, x| all & x.is_finite())
        {
            true => Ok(true),
            false => Err(Error::input(
                &self.path,
                format!("frame {frame} has a pixel that is not a finite number"),
            )),
        }
    }
}

impl Stack {
    /// Opens a TIFF file, or a folder's TIFF files in the natural order of their names. The `channel`
    /// counts from 1, and is needed if there are several.
    pub fn open(path: &Path, channel: Option<usize>) -> Result<Self> {
        let files = if path.is_dir() { tiffs_in(path)? } else { vec![path.into()] };
        let sizes = files.iter().map(|file| Ok(fs::metadata(file).reading(file)?.len()));
        let (bytes, mut files) = (sizes.sum::<Result<u64>>()?, files.into_iter());
        let first =
            files.next().ok_or_else(|| Error::input(path, "holds no .tif or .tiff file"))?;
        let mut pages = Pages::open(first, channel)?;
        Ok(Self { shape: pages.shape()?, bytes, files, pages, channel, has_frames: false })
    }

    /// Appends the next frame, row after row, and says whether there was one.
    pub fn read(&mut self, into: &mut Vec<f32>) -> Result<bool> {
        while !self.pages.read(self.shape, into)? {
            self.pages = match self.files.next() {
                Some(next) => Pages::open(next, self.channel)?,
                None if self.has_frames => return Ok(false),
                None => return Err(Error::input(&self.pages.path, "has no frame of that channel")),
            };
        }
        self.has_frames = true;
        Ok(true)
    }
}

/// Writes frames of 16 bits as one TIFF, which is a BigTIFF if it has to be.
pub fn write_stack(
    file: &mut BufWriter<File>,
    shape: (usize, usize),
    frames: impl ExactSizeIterator<Item = Vec<u16>>,
) -> io::Result<()> {
    fn write<K: TiffKind>(
        encoder: TiffResult<TiffEncoder<&mut BufWriter<File>, K>>,
        (rows, cols): (usize, usize),
        mut frames: impl Iterator<Item = Vec<u16>>,
    ) -> TiffResult<()> {
        let mut encoder = encoder?;
        frames.try_for_each(|frame| encoder.write_image::<Gray16>(cols as u32, rows as u32, &frame))
    }
    let written = match frames.len().saturating_mul(2 * shape.0 * shape.1 + 1024) < 1 << 32 {
        true => write(TiffEncoder::new(file), shape, frames),
        false => write(TiffEncoder::new_big(file), shape, frames),
    };
    written.map_err(io::Error::other)
}
