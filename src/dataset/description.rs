//! What never changes about a dataset: its element, layout, filters and fill value.

use std::ffi::{c_int, c_uint};
use std::sync::Arc;

use super::datatype::Conversions;
use super::file::FileFacts;
use super::{Internals, Mappings, Native, answer};
use crate::convert::Type;
use crate::filter::{FilterSpec, Pipeline};
use crate::host::abi::{self, Hid};
use crate::host::{Global, Host};
use crate::io::format::Format;
use crate::reason::Reason;
use crate::transfer::Fill;

/// Larger chunks are left to HDF5, so that a stored size always fits 32 bits.
const LARGEST_CHUNK: u64 = 1 << 31;
/// HDF5 refuses to be asked for more.
const MOST_FILTER_PARAMS: usize = 256;

#[allow(clippy::struct_excessive_bools)]
pub(crate) struct Description {
    pub(crate) file: FileFacts,
    /// In the file.
    pub(crate) element_size: usize,
    /// Where the items of variable-length data are.
    pub(crate) heap: Option<Format>,
    /// The predefined type that the element equals, which saves asking for the dataset's own.
    pub(crate) number: Option<Global>,
    pub(crate) is_compound: bool,
    /// `None` if storage is contiguous or virtual.
    pub(crate) chunking: Option<Chunking>,
    pub(crate) is_virtual: bool,
    pub(crate) fill: Fill,
    /// Whether the program chose the fill value, in which case allocating contiguous storage writes it.
    pub(crate) has_own_fill: bool,
    /// Whether HDF5 refuses to read the dataset before it has storage.
    pub(crate) needs_storage: bool,
}

pub(crate) struct Chunking {
    pub(crate) dims: Vec<u64>,
    pub(crate) bytes: u64,
    pub(crate) filters: Option<Filters>,
    /// Whether the first write allocates every chunk.
    pub(crate) allocates_all: bool,
}

pub(crate) struct Filters {
    pub(crate) pipeline: Arc<Pipeline>,
    pub(crate) specs: Arc<[FilterSpec]>,
    pub(crate) raw_edges: bool,
    pub(crate) can_encode: bool,
    /// Whether a chunk may read otherwise once it has left HDF5's cache.
    pub(crate) alters_chunks: bool,
}

impl Description {
    pub(crate) fn of(
        native: &Native,
        file: FileFacts,
        conversions: &Conversions,
        internals: &Internals,
    ) -> Result<Self, Reason> {
        let (api, ty) = (&native.host().api, native.get(abi::H5VL_DATASET_GET_TYPE)?);
        let number = conversions.as_number(ty.id()).map(|&(_, global)| global);
        let variable =
            number.is_none().then(|| conversions.import(ty.id())).transpose()?.filter(Type::has_variable_length);
        let heap = variable.as_ref().map(|_| native.format(file)?.ok_or(Reason::VariableLength)).transpose()?;
        let stored = variable.zip(heap.as_ref()).map(|(ty, heap)| ty.into_stored(heap.sizes.reference()));
        let element_size = stored.map_or_else(|| (api.H5Tget_size)(ty.id()), |stored| stored.size());
        if element_size == 0 || element_size as u64 > LARGEST_CHUNK {
            return Err(Reason::Metadata);
        }
        let is_compound = number.is_none() && (api.H5Tdetect_class)(ty.id(), abi::H5T_COMPOUND) > 0;
        let (chunking, is_virtual, fill, has_own_fill, needs_storage) = (None, false, Fill(None), false, false);
        let mut this = Self {
            file,
            element_size,
            heap,
            number,
            is_compound,
            chunking,
            is_virtual,
            fill,
            has_own_fill,
            needs_storage,
        };
        if Mappings::exist(native, internals) { this.add_mappings(native) } else { this.add_storage(native, ty.id()) }?;
        Ok(this)
    }

    fn add_mappings(&mut self, native: &Native) -> Result<(), Reason> {
        if self.heap.is_some() {
            return Err(Reason::VariableLength);
        }
        if self.file.uses_mpi || self.file.descriptor.is_none() {
            return Err(Reason::Driver);
        }
        // Gaps are filled whatever the fill time.
        let value = native.own_fill(self.element_size)?;
        (self.is_virtual, self.has_own_fill) = (true, value.is_some_and(|value| !value.is_empty()));
        self.fill =
            Fill(value.map(|value| if value.is_empty() { vec![0; self.element_size].into() } else { value.into() }));
        Ok(())
    }

    fn add_storage(&mut self, native: &Native, ty: Hid) -> Result<(), Reason> {
        let (api, dcpl) = (&native.host().api, native.get(abi::H5VL_DATASET_GET_DCPL)?);
        let Self { file, element_size, .. } = *self;
        let chunking = match (api.H5Pget_layout)(dcpl.id()) {
            abi::H5D_CONTIGUOUS if (api.H5Pget_external_count)(dcpl.id()) != 0 => return Err(Reason::ExternalStorage),
            abi::H5D_CONTIGUOUS => None,
            abi::H5D_CHUNKED => Some(Chunking::of(native.host(), dcpl.id(), element_size)?),
            abi::H5D_COMPACT => return Err(Reason::Compact),
            abi::H5D_VIRTUAL => return Err(Reason::Virtual),
            _ => return Err(Reason::Metadata),
        };
        // Behind another driver, only decoding is worth taking over.
        if file.descriptor.is_none() && chunking.as_ref().is_none_or(|chunking| chunking.filters.is_none()) {
            return Err(Reason::Driver);
        }

        let (mut status, mut time) = (0, 0);
        answer((api.H5Pfill_value_defined)(dcpl.id(), &mut status))?;
        answer((api.H5Pget_fill_time)(dcpl.id(), &mut time))?;
        let is_written = time != abi::H5D_FILL_TIME_NEVER;
        let is_defined = status != abi::H5D_FILL_VALUE_UNDEFINED;
        let has_own_fill = is_written && status == abi::H5D_FILL_VALUE_USER_DEFINED;
        let mut value = Vec::new();
        value.try_reserve_exact(element_size).map_err(|_| Reason::Memory)?;
        value.resize(element_size, 0);
        // One of variable length is left to HDF5 where it is needed.
        if has_own_fill && self.heap.is_none() {
            // SAFETY: `value` holds one element of the type.
            answer(unsafe { (api.H5Pget_fill_value)(dcpl.id(), ty, value.as_mut_ptr().cast()) })?;
        }
        (self.chunking, self.fill) = (chunking, Fill((is_defined && is_written).then(|| value.into())));
        (self.has_own_fill, self.needs_storage) = (has_own_fill, is_written && !is_defined);
        Ok(())
    }

    pub(crate) fn is_lossy(&self) -> bool {
        self.filters().is_some_and(|filters| filters.pipeline.is_lossy())
    }

    pub(crate) fn filters(&self) -> Option<&Filters> {
        self.chunking.as_ref()?.filters.as_ref()
    }
}

impl Chunking {
    fn of(host: &Host, dcpl: Hid, element_size: usize) -> Result<Self, Reason> {
        let mut dims = [0; abi::H5S_MAX_RANK];
        // SAFETY: the array has the length that is passed.
        let rank = answer(unsafe { (host.api.H5Pget_chunk)(dcpl, 32, dims.as_mut_ptr()) })?.cast_unsigned() as usize;
        let dims = dims.get(..rank).ok_or(Reason::Metadata)?.to_vec();
        let bytes = dims.iter().try_fold(element_size as u64, |bytes, &dim| bytes.checked_mul(dim));
        let bytes = bytes.filter(|bytes| (1..=LARGEST_CHUNK).contains(bytes)).ok_or(Reason::Selection)?;

        let count = answer((host.api.H5Pget_nfilters)(dcpl))?.cast_unsigned();
        let specs: Vec<_> = (0..count).map(|index| filter(host, dcpl, index)).collect::<Result<_, _>>()?;
        let filters = (count > 0).then(|| Filters::of(host, dcpl, &specs, bytes)).transpose()?;
        let mut time = 0;
        answer((host.api.H5Pget_alloc_time)(dcpl, &mut time))?;
        Ok(Self { dims, bytes, filters, allocates_all: time != abi::H5D_ALLOC_TIME_INCR })
    }
}

impl Filters {
    fn of(host: &Host, dcpl: Hid, specs: &[FilterSpec], chunk_bytes: u64) -> Result<Self, Reason> {
        let pipeline = Pipeline::new(specs, chunk_bytes as usize).map_err(|unsupported| {
            tracing::debug!(%unsupported, "the pipeline is left to HDF5");
            Reason::Filter
        })?;
        // What the host cannot do must fail as it does without us.
        let host_can = |ability| specs.iter().all(|spec| host.has_filter(spec.id.cast_signed(), ability));
        if !host_can(abi::H5Z_FILTER_CONFIG_DECODE_ENABLED) {
            return Err(Reason::Filter);
        }
        let mut options = 0;
        answer((host.api.H5Pget_chunk_opts)(dcpl, &mut options))?;
        // HDF5 1.14 cannot read back a scale-offset chunk that needs all its bits.
        let alters_chunks = pipeline.is_lossy()
            || (host.version.0 < 2 && specs.iter().any(|spec| spec.id == abi::H5Z_FILTER_SCALEOFFSET.cast_unsigned()));
        // Proving that the host has a compressor takes one chunk through the filters twice.
        let can_encode = pipeline.can_encode() && !(alters_chunks && pipeline.depends_on_build());
        Ok(Self {
            alters_chunks,
            raw_edges: options & abi::H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS != 0,
            can_encode: can_encode && host_can(abi::H5Z_FILTER_CONFIG_ENCODE_ENABLED),
            pipeline: Arc::new(pipeline),
            specs: specs.into(),
        })
    }
}

fn filter(host: &Host, dcpl: Hid, index: c_uint) -> Result<FilterSpec, Reason> {
    let (mut flags, mut params, mut len) = (0, [0; MOST_FILTER_PARAMS], MOST_FILTER_PARAMS);
    let none = std::ptr::null_mut();
    // SAFETY: `params` has the length that is passed; the name and the configuration are not asked for.
    let id: c_int =
        unsafe { (host.api.H5Pget_filter2)(dcpl, index, &mut flags, &mut len, params.as_mut_ptr(), 0, none, none) };
    Ok(FilterSpec {
        id: answer(id)?.cast_unsigned(),
        optional: flags & abi::H5Z_FLAG_OPTIONAL != 0,
        params: params.get(..len).ok_or(Reason::Filter)?.to_vec(),
    })
}
