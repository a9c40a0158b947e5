//! Stacks of microscope frames: a TIFF file, or a folder of them, read one frame at a time.

use std::{
    fs::{self, File},
    io::{self, BufReader, BufWriter, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use cogent_common::{Error, PathContext, Result, continuous::MAX_PIXELS};
use tiff::{
    ColorType, TiffError, TiffResult,
    decoder::{Decoder, DecodingResult},
    encoder::{TiffEncoder, TiffKind, colortype::Gray16},
    tags::{ByteOrder, Tag},
};

/// The frames of a stack, in order.
pub struct Stack {
    /// The rows and columns of every frame.
    pub shape: (usize, usize),
    /// The size of all the files.
    pub bytes: u64,
    files: std::vec::IntoIter<PathBuf>,
    pages: Pages,
}

/// One open file.
struct Pages {
    path: PathBuf,
    length: u64,
    decoder: Decoder<BufReader<File>>,
    buffer: DecodingResult,
    /// The frames that have been read.
    count: u64,
    /// ImageJ describes only the first frame of a very large stack, and the rest follow it. For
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
        !name.starts_with('.') && [".tif", ".tiff", ".btf"].iter().any(|end| name.ends_with(end))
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

impl Pages {
    fn open(path: PathBuf) -> Result<Self> {
        let file = File::open(&path).reading(&path)?;
        let length = file.metadata().reading(&path)?.len();
        let mut decoder = Decoder::new(BufReader::new(file)).map_err(|at| fault(&path, 1, at))?;
        let description = decoder.get_tag_ascii_string(Tag::ImageDescription).unwrap_or_default();
        let images =
            description.lines().find_map(|line| line.strip_prefix("images=")?.parse().ok());
        let images = images.filter(|&images: &u64| images > 1 && description.starts_with("ImageJ"));
        let is_plain =
            matches!(decoder.find_tag_unsigned::<u16>(Tag::Compression), Ok(None | Some(1)));
        let start = decoder.get_tag_u64_vec(Tag::StripOffsets).unwrap_or_default().first().copied();
        let run = start.zip(images).filter(|_| is_plain && !decoder.more_images());
        Ok(Self { path, length, decoder, buffer: DecodingResult::U8(Vec::new()), count: 0, run })
    }

    /// The size of the present image, which must be grey and within the limit.
    fn shape(&mut self) -> Result<(usize, usize)> {
        let (path, frame) = (&self.path, self.count + 1);
        let (cols, rows) = self.decoder.dimensions().map_err(|at| fault(path, frame, at))?;
        let cause = match self.decoder.colortype().map_err(|at| fault(path, frame, at))? {
            _ if u64::from(rows) * u64::from(cols) > MAX_PIXELS as u64 => {
                format!("is {rows} × {cols}, and the limit is {MAX_PIXELS} pixels")
            }
            ColorType::Gray(8 | 16 | 32 | 64) => return Ok((rows as usize, cols as usize)),
            other => format!("is {other:?}: expected one grey channel of 8, 16, 32 or 64 bits"),
        };
        Err(Error::input(path, format!("frame {frame} {cause}")))
    }

    /// Moves to the next frame, past any thumbnails, and says whether there is one.
    fn advance(&mut self) -> TiffResult<bool> {
        match self.run {
            _ if self.count == 0 => return Ok(true),
            Some((_, images)) => return Ok(self.count < images),
            None => {}
        }
        while self.decoder.more_images() {
            self.decoder.next_image()?;
            if self.decoder.find_tag_unsigned::<u32>(Tag::NewSubfileType)?.unwrap_or(0) & 1 == 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn decode(&mut self, pixels: usize) -> TiffResult<()> {
        if let Some((start, _)) = self.run.filter(|_| self.count > 0) {
            let is_swapped = self.decoder.byte_order() == ByteOrder::BigEndian;
            let mut buffer = self.buffer.as_buffer(0);
            let (bytes, file) = (buffer.as_bytes_mut(), self.decoder.inner());
            file.seek(SeekFrom::Start(start.saturating_add(self.count * bytes.len() as u64)))?;
            file.read_exact(bytes)?;
            let samples = bytes.chunks_exact_mut(bytes.len() / pixels);
            samples.filter(|_| is_swapped).for_each(<[u8]>::reverse);
            return Ok(());
        }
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
        let (frame, start) = (self.count + 1, into.len());
        if !self.advance().map_err(|at| fault(&self.path, frame, at))? {
            return Ok(false);
        }
        let (found, pixels) = (self.shape()?, shape.0 * shape.1);
        if found != shape {
            let [found, first] = [found, shape].map(|(rows, cols)| format!("{rows} × {cols}"));
            let cause = format!("frame {frame} is {found}, and the stack's first is {first}");
            return Err(Error::input(&self.path, cause));
        }
        self.decode(pixels).map_err(|at| fault(&self.path, frame, at))?;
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
        self.count = frame;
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
    /// Opens a TIFF file, or a folder's TIFF files in the natural order of their names.
    pub fn open(path: &Path) -> Result<Self> {
        let files = if path.is_dir() { tiffs_in(path)? } else { vec![path.into()] };
        let sizes = files.iter().map(|file| Ok(fs::metadata(file).reading(file)?.len()));
        let (bytes, mut files) = (sizes.sum::<Result<u64>>()?, files.into_iter());
        let first =
            files.next().ok_or_else(|| Error::input(path, "holds no .tif or .tiff file"))?;
        let mut pages = Pages::open(first)?;
        Ok(Self { shape: pages.shape()?, bytes, files, pages })
    }

    /// Appends the next frame, row after row, and says whether there was one.
    pub fn read(&mut self, into: &mut Vec<f32>) -> Result<bool> {
        while !self.pages.read(self.shape, into)? {
            let Some(next) = self.files.next() else { return Ok(false) };
            self.pages = Pages::open(next)?;
        }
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
