//! Brings a request's selections and types over from HDF5, and plans its transfer.

use std::ops::Range;
use std::sync::Arc;

use super::{Arguments, Dispatch, Request};
use crate::convert::{Conversion, has_default_float_mode};
use crate::dataset::{Description, HostSpace, Options, Region, answer};
use crate::direction::Direction;
use crate::heap::HeapReader;
use crate::host::{Global, Owned, abi};
use crate::io::lock;
use crate::log::Step;
use crate::reason::Reason;
use crate::route::Import;
use crate::space::{SelectionKind, Space};
use crate::transfer::{Codec, Grid, Plan, UserBuffer};

pub(super) struct Imported {
    /// A snapshot of the extent, with the request's selection.
    pub(super) file: Space,
    pub(super) extent_version: u64,
    pub(super) memory: Space,
    /// The box around the file selection.
    pub(super) bounds: Vec<Range<u64>>,
    conversion: Conversion,
    /// Where the conversion takes variable-length data from.
    pub(super) heap: Option<Arc<HeapReader>>,
    verify_checksums: bool,
}

impl Dispatch<'_> {
    pub(super) fn import(&mut self) -> Result<Import, Reason> {
        let _step = Step::new("import");
        let (dataset, description, outline) = (self.dataset()?, self.description()?, self.outline());
        let options = Options::of(self.host(), self.request.native.dxpl)?;
        let mut conversion = self.conversion(description, options)?;
        let heap = description.file.descriptor.zip(description.heap.clone());
        let heap = heap.map(|(file, format)| {
            let was_wasteful = Arc::clone(lock(&dataset.history).wastes_heap.get_or_insert_default());
            HeapReader::new(file, format, self.request.executor, was_wasteful)
        });
        if let Some(heap) = &heap {
            conversion.use_heap(&(Arc::clone(heap) as _));
        }
        if description.is_lossy() && !has_default_float_mode() {
            return Err(Reason::Filter);
        }

        // In a read-only file the extent changes only with a refresh, which also invalidates the view.
        let is_fixed = !description.file.is_writable && dataset.coherence.kept().view.is_validated();
        let known = dataset.extent.known().filter(|(_, known)| is_fixed && known.dims() == outline.dims());
        let (extent_version, extent) = known.map_or_else(|| dataset.extent.refresh(&self.request.native), Ok)?;
        let chunk_rank = description.chunking.as_ref().map_or(extent.rank(), |chunking| chunking.dims.len());
        if chunk_rank != extent.rank() || outline.dims() != extent.dims() {
            return Err(Reason::Selection);
        }
        let (file, memory) = if let Some(part) = &self.part {
            (part.file.with_extent_of(&extent), part.memory.clone())
        } else {
            let file = self.selection().select_in(&extent, outline)?;
            let memory = match self.request.arguments.memory_space {
                abi::H5S_ALL => file.clone(),
                abi::H5S_BLOCK => Space::simple(&[file.selected()])?,
                id => HostSpace::new(self.host(), id)?.import_matching(file.selected())?,
            };
            (file, memory)
        };
        let import = Import {
            is_copy: conversion.is_copy(),
            keeps_destination: conversion.keeps_destination(),
            suits_chunked_writes: conversion.suits_chunked_writes(),
            has_points: file.selection_kind() == SelectionKind::Points,
            has_filter_callback: options.has_filter_callback
                && (description.filters().is_some() || description.is_virtual),
        };
        let (bounds, verify_checksums) = (outline.bounds(), options.verify_checksums);
        self.imported = Some(Imported { file, extent_version, memory, bounds, conversion, heap, verify_checksums });
        if self.has_erratic_offset(description) { Err(Reason::Selection) } else { Ok(import) }
    }

    fn conversion(&self, description: &Description, options: Options) -> Result<Conversion, Reason> {
        let Request { native, catalog, direction, arguments: Arguments { memory_type, .. }, .. } = *self.request;
        let owned = description.number.is_none().then(|| native.get(abi::H5VL_DATASET_GET_TYPE)).transpose()?;
        let stored = description.number.map(Global::get).or(owned.as_ref().map(Owned::id)).ok_or(Reason::Metadata)?;
        let reference_size = description.heap.as_ref().map(|heap| heap.sizes.reference());
        // Workers never run the program's code. And a virtual dataset's parts may be read twice, or over each other.
        if reference_size.is_some() && (options.has_allocator || self.part.is_some()) {
            return Err(Reason::VariableLength);
        }
        if reference_size.is_none() && answer((self.host().api.H5Tequal)(stored, memory_type))? > 0 {
            return Ok(Conversion::copy(description.element_size));
        }
        if options.has_conversion_callback {
            return Err(Reason::ConversionCallback);
        }
        let (src, dst) = if direction == Direction::Read { (stored, memory_type) } else { (memory_type, stored) };
        let conversion = catalog.conversions.between(src, dst, reference_size)?;
        let fits = conversion.src_size().max(conversion.dst_size()) <= options.conversion_buffer;
        if fits { Ok(conversion) } else { Err(Reason::Conversion) }
    }

    /// Whether HDF5 would misplace the data because of an offset in memory. It drops the offsets of axes that the file
    /// lacks, and applies the others twice to some chunks when there are several.
    fn has_erratic_offset(&self, description: &Description) -> bool {
        let (Arguments { memory_space, file_space, .. }, Imported { file, memory, bounds, .. }) =
            (self.request.arguments, self.imported());
        let is_shifted = |skipped| memory.offset().iter().rev().skip(skipped).any(|&by| by != 0);
        let chunks =
            || description.chunking.as_ref().map_or(1, |chunking| Region::touched_by(bounds, &chunking.dims).chunks());
        ![abi::H5S_ALL, file_space].contains(&memory_space)
            && is_shifted(0)
            && (is_shifted(file.rank()) || chunks() > 1)
    }

    /// Gives the number of tiles.
    pub(super) fn make_plan(&mut self) -> Result<u64, Reason> {
        let (description, Imported { file, memory, conversion, .. }) = (self.description()?, self.imported());
        let grid = match &description.chunking {
            Some(chunking) => Grid::chunked(file.dims(), &chunking.dims),
            None => Grid::sliced(file.dims(), description.element_size),
        };
        // SAFETY: whoever made this dispatch vouches for the buffer.
        let buffer = unsafe { UserBuffer::new(self.request.arguments.buffer.cast()) };
        let plan = Plan::new(self.request.direction, grid, (file, memory), conversion.clone(), buffer)?;
        Ok(self.plan.insert(Arc::new(plan.ok_or(Reason::Selection)?)).tiles())
    }

    pub(super) fn codec(&self, description: &Description) -> Option<Codec> {
        description.filters().map(|filters| Codec {
            pipeline: Arc::clone(&filters.pipeline),
            specs: Arc::clone(&filters.specs),
            chunk_bytes: self.plan().tile_bytes(),
            raw_edges: filters.raw_edges,
            verify_checksums: self.imported().verify_checksums,
        })
    }
}
