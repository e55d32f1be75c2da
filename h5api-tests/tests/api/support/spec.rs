//! Descriptions of datasets to create.

use super::*;

pub const UNLIMITED: u64 = H5S_UNLIMITED;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Filter {
    Deflate(u32),
    Shuffle,
    Fletcher32,
    /// Any other filter, as an optional one without parameters.
    Other(H5Z_filter_t),
}

#[derive(Clone, Debug)]
pub struct Spec {
    pub datatype: hid_t,
    /// Empty for a scalar.
    pub shape: Vec<u64>,
    pub max_shape: Option<Vec<u64>>,
    pub chunk: Option<Vec<u64>>,
    pub filters: Vec<Filter>,
    has_fill_value: bool,
    fill_time: Option<H5D_fill_time_t>,
    pub allocation: Option<H5D_alloc_time_t>,
    source: Option<[CString; 2]>,
    adjust: Option<fn(hid_t)>,
}

impl Spec {
    /// A contiguous dataset with HDF5's defaults.
    pub fn new(datatype: hid_t, shape: &[u64]) -> Self {
        Self {
            datatype,
            shape: shape.to_vec(),
            max_shape: None,
            chunk: None,
            filters: Vec::new(),
            has_fill_value: false,
            fill_time: None,
            allocation: None,
            source: None,
            adjust: None,
        }
    }

    pub fn ints(shape: &[u64]) -> Self {
        Self::new(*H5T_NATIVE_INT32, shape)
    }

    /// The dataset as contiguous, chunked and compressed: the three ways that the connector moves bytes.
    pub fn in_each_layout(self, chunk: &[u64]) -> [Self; 3] {
        [self.clone(), self.clone().chunked(chunk), self.chunked(chunk).compressed()]
    }

    pub fn chunked(self, chunk: &[u64]) -> Self {
        Self { chunk: Some(chunk.to_vec()), ..self }
    }

    pub fn growing_to(self, max_shape: &[u64]) -> Self {
        Self { max_shape: Some(max_shape.to_vec()), ..self }
    }

    pub fn filtered(self, filters: &[Filter]) -> Self {
        Self { filters: filters.to_vec(), ..self }
    }

    pub fn compressed(self) -> Self {
        self.filtered(&[Filter::Shuffle, Filter::Deflate(1)])
    }

    /// Gives it a fill value whose bytes are all different and none zero.
    pub fn with_fill_value(self) -> Self {
        Self { has_fill_value: true, ..self }
    }

    pub fn fill_time(self, time: H5D_fill_time_t) -> Self {
        Self { fill_time: Some(time), ..self }
    }

    pub fn allocation(self, time: H5D_alloc_time_t) -> Self {
        Self { allocation: Some(time), ..self }
    }

    /// Makes it a virtual dataset over all of another of the same shape.
    pub fn viewing(self, file: &str, dataset: &str) -> Self {
        Self { source: Some([file, dataset].map(c_string)), ..self }
    }

    /// Has `adjust` make any other change to the creation property list.
    pub fn adjusted(self, adjust: fn(hid_t)) -> Self {
        Self { adjust: Some(adjust), ..self }
    }

    pub fn with_unfiltered_edges(self) -> Self {
        self.adjusted(|dcpl| _ = h5!(H5Pset_chunk_opts(dcpl, H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS)))
    }

    pub fn space(&self) -> Id {
        let max_shape = self.max_shape.as_ref().unwrap_or(&self.shape);
        Id(h5!(H5Screate_simple(self.shape.len() as c_int, self.shape.as_ptr(), max_shape.as_ptr())))
    }

    pub fn creation_list(&self) -> Id {
        let dcpl = Id::list(*H5P_CLS_DATASET_CREATE);
        if let Some(chunk) = &self.chunk {
            h5!(H5Pset_chunk(*dcpl, chunk.len() as c_int, chunk.as_ptr()));
        }
        for filter in &self.filters {
            match *filter {
                Filter::Deflate(level) => h5!(H5Pset_deflate(*dcpl, level)),
                Filter::Shuffle => h5!(H5Pset_shuffle(*dcpl)),
                Filter::Fletcher32 => h5!(H5Pset_fletcher32(*dcpl)),
                Filter::Other(id) => h5!(H5Pset_filter(*dcpl, id, H5Z_FLAG_OPTIONAL, 0, null())),
            };
        }
        if self.has_fill_value {
            let value: Vec<u8> = (0x31..=0xff).cycle().take(types::size(self.datatype)).collect();
            h5!(H5Pset_fill_value(*dcpl, self.datatype, value.as_ptr().cast()));
        }
        if let Some(time) = self.fill_time {
            h5!(H5Pset_fill_time(*dcpl, time));
        }
        if let Some(time) = self.allocation {
            h5!(H5Pset_alloc_time(*dcpl, time));
        }
        if let Some([file, dataset]) = &self.source {
            let space = self.space();
            h5!(H5Pset_virtual(*dcpl, *space, file.as_ptr(), dataset.as_ptr(), *space));
        }
        if let Some(adjust) = self.adjust {
            adjust(*dcpl);
        }
        dcpl
    }
}
