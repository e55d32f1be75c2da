//! Why a transfer goes to the native connector. A reason is never an error: the program's call goes on.

macro_rules! reasons {
    ($($(#[$doc:meta])* $name:ident = $key:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Reason {
            $($(#[$doc])* $name,)*
        }

        impl Reason {
            pub(crate) const ALL: &[Self] = &[$(Self::$name),*];

            /// Its name in the statistics.
            pub(crate) fn key(self) -> &'static str {
                match self {
                    $(Self::$name => $key,)*
                }
            }
        }
    };
}

reasons! {
    Setting = "setting",
    Small = "small",
    Empty = "empty",
    /// References too.
    VariableLength = "variable_length",
    Compact = "compact",
    Virtual = "virtual",
    ExternalStorage = "external_storage",
    Driver = "driver",
    Swmr = "swmr",
    PageBuffer = "page_buffer",
    DataTransform = "data_transform",
    UnderConnector = "under_connector",
    Filter = "filter",
    Conversion = "conversion",
    ConversionCallback = "conversion_callback",
    Selection = "selection",
    /// HDF5 is going to reject the arguments.
    Invalid = "invalid",
    /// HDF5 could not answer a question about the dataset, or its answer cannot be true.
    Metadata = "metadata",
    /// The datasets of one call must be taken in order.
    Dependent = "dependent",
    Memory = "memory",
    /// What we need to see of HDF5 is not where we know it to be.
    UnknownHost = "unknown_host",
    Unallocated = "unallocated",
    /// HDF5's own cache would serve better, or cannot be brought into line.
    NativeCache = "native_cache",
    /// The chunks are collecting in HDF5's cache until they are complete.
    PartialChunk = "partial_chunk",
    IndexCost = "index_cost",
}
