//! Datatypes, as far as conversion needs to know them.

#![forbid(unsafe_code)]

use super::{Field, Items, Label, Padding};

/// Byte order. HDF5 gives one-byte integers an order too, and it affects their conversion.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(crate) enum Order {
    Little,
    Big,
}

impl Order {
    pub(crate) const NATIVE: Self = if cfg!(target_endian = "big") { Self::Big } else { Self::Little };
}

/// A datatype that holds no references.
#[derive(Clone, PartialEq, Debug)]
pub(crate) enum Type {
    /// Equal, by `H5Tequal`, to one of `H5T_STD_{I,U}{8,16,32,64}{LE,BE}`.
    Integer {
        size: usize,
        signed: bool,
        order: Order,
    },
    /// Equal, by `H5Tequal`, to one of `H5T_IEEE_F{16,32,64}{LE,BE}`.
    Float {
        size: usize,
        order: Order,
    },
    /// The members may come in any order.
    Compound {
        size: usize,
        members: Vec<Member>,
    },
    Array {
        dims: Vec<u64>,
        base: Box<Type>,
    },
    /// A string or a sequence, whose items lie elsewhere.
    Variable {
        /// That of a reference into the file's heap. `None` in memory.
        stored_size: Option<usize>,
        items: Items<Box<Type>>,
    },
    /// Anything else. Two have the same identity exactly when `H5Tequal` says so.
    Other {
        size: usize,
        identity: u32,
        form: Form,
    },
}

/// What a type of no number and no parts holds.
#[derive(Clone, PartialEq, Debug)]
pub(crate) enum Form {
    /// Something that only HDF5 converts.
    Unknown,
    Text(Padding),
    /// A bitfield that uses all of its 1 to 8 bytes.
    Bits(Order),
    /// An integer of 1 to 8 bytes that is none of the standard ones, as the n-bit filter is made for.
    Integer(Field),
    /// An enumeration whose base is a [`Type::Integer`].
    Labels {
        base: Box<Type>,
        labels: Vec<Label>,
    },
}

/// A member of a compound.
#[derive(Clone, PartialEq, Debug)]
pub(crate) struct Member {
    pub(crate) name: Vec<u8>,
    pub(crate) offset: usize,
    pub(crate) ty: Type,
}

impl Member {
    pub(super) fn end(&self) -> usize {
        self.offset.saturating_add(self.ty.size())
    }

    pub(super) fn same_as(&self, other: &Self) -> bool {
        self.name == other.name && self.offset == other.offset && self.ty.same_as(&other.ty)
    }
}

pub(super) fn by_offset(members: &[Member]) -> Vec<&Member> {
    let mut sorted: Vec<_> = members.iter().collect();
    sorted.sort_by_key(|member| member.offset);
    sorted
}

impl Type {
    /// Bytes in one element.
    pub(crate) fn size(&self) -> usize {
        match self {
            Self::Integer { size, .. }
            | Self::Float { size, .. }
            | Self::Compound { size, .. }
            | Self::Other { size, .. } => *size,
            Self::Variable { stored_size, items } => stored_size.unwrap_or(items.size_in_memory()),
            Self::Array { dims, base } => dims.iter().fold(base.size(), |size, &dim| size.saturating_mul(dim as usize)),
        }
    }

    /// Equality as HDF5 sees it: the order in which members are listed does not count.
    pub(crate) fn same_as(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Compound { members: a, .. }, Self::Compound { members: b, .. }) => {
                self.size() == other.size()
                    && a.len() == b.len()
                    && by_offset(a).into_iter().zip(by_offset(b)).all(|(a, b)| a.same_as(b))
            }
            (Self::Array { dims, base }, Self::Array { dims: other_dims, base: other_base }) => {
                dims == other_dims && base.same_as(other_base)
            }
            (Self::Other { identity, .. }, Self::Other { identity: other, .. }) => identity == other,
            _ => self == other,
        }
    }

    /// Types come from files, and a damaged one must not steer a copy out of its element.
    pub(super) fn is_well_formed(&self) -> bool {
        (1..=isize::MAX as usize).contains(&self.size())
            && match self {
                Self::Integer { .. } | Self::Float { .. } => self.as_number().is_some(),
                Self::Compound { size, members } => {
                    let sorted = by_offset(members);
                    let names: std::collections::HashSet<_> = members.iter().map(|member| &member.name).collect();
                    names.len() == members.len()
                        && sorted.last().is_some_and(|last| last.end() <= *size)
                        && sorted.windows(2).all(|pair| pair[0].end() <= pair[1].offset)
                        && members.iter().all(|member| member.ty.is_well_formed())
                }
                Self::Array { base, .. } | Self::Variable { items: Items::Sequence(base), .. } => base.is_well_formed(),
                Self::Other { size, form: Form::Bits(_), .. } => *size <= 8,
                Self::Other { size, form: Form::Integer(Field { offset, precision, .. }), .. } => {
                    *size <= 8 && *precision > 1 && *offset as usize + *precision as usize <= 8 * size
                }
                Self::Other { size, form: Form::Labels { base, .. }, .. } => {
                    matches!(**base, Self::Integer { .. }) && base.size() == *size && base.is_well_formed()
                }
                Self::Other { .. } | Self::Variable { .. } => true,
            }
    }

    pub(crate) fn has_variable_length(&self) -> bool {
        match self {
            Self::Compound { members, .. } => members.iter().any(|member| member.ty.has_variable_length()),
            Self::Array { base, .. } => base.has_variable_length(),
            _ => matches!(self, Self::Variable { .. }),
        }
    }

    /// This type as it is in a file whose references into the heap have `reference_size` bytes. HDF5 shows only the
    /// form in memory, in which each member has moved by what those before it have grown.
    pub(crate) fn into_stored(self, reference_size: usize) -> Self {
        match self {
            Self::Variable { items, .. } => {
                let items = match items {
                    Items::Sequence(base) => Items::Sequence(Box::new(base.into_stored(reference_size))),
                    text @ Items::Text(_) => text,
                };
                Self::Variable { stored_size: Some(reference_size), items }
            }
            Self::Array { dims, base } => Self::Array { dims, base: Box::new(base.into_stored(reference_size)) },
            Self::Compound { size, mut members } => {
                members.sort_by_key(|member| member.offset);
                let mut growth = 0_usize;
                let moved = |Member { name, offset, ty }| {
                    let (offset, before, ty) = (offset.wrapping_add(growth), ty.size(), ty.into_stored(reference_size));
                    growth = growth.wrapping_add(ty.size().wrapping_sub(before));
                    Member { name, offset, ty }
                };
                let members = members.into_iter().map(moved).collect();
                Self::Compound { size: size.wrapping_add(growth), members }
            }
            other => other,
        }
    }

    /// The integer type of an enumeration's values.
    pub(crate) fn base_of_labels(&self) -> Option<&Self> {
        if let Self::Other { form: Form::Labels { base, .. }, .. } = self { Some(base) } else { None }
    }

    pub(super) fn as_field(&self) -> Option<Field> {
        match *self {
            Self::Integer { size, signed, order } => {
                Some(Field { order, offset: 0, precision: 8 * size as u32, signed })
            }
            Self::Other { form: Form::Integer(field), .. } => Some(field),
            _ => None,
        }
    }

    pub(super) fn as_number(&self) -> Option<Number> {
        match *self {
            Self::Integer { size: size @ (1 | 2 | 4 | 8), signed, order } => {
                Some(Number { kind: if signed { Kind::Signed } else { Kind::Unsigned }, size, order })
            }
            Self::Float { size: size @ (2 | 4 | 8), order } => Some(Number { kind: Kind::Float, size, order }),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(super) enum Kind {
    Signed,
    Unsigned,
    Float,
}

/// An integer or float of a supported size.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub(super) struct Number {
    pub(super) kind: Kind,
    pub(super) size: usize,
    pub(super) order: Order,
}

impl Number {
    pub(super) fn to_type(self) -> Type {
        let Self { kind, size, order } = self;
        match kind {
            Kind::Float => Type::Float { size, order },
            _ => Type::Integer { size, signed: kind == Kind::Signed, order },
        }
    }

    /// Lays out the low bits of each value as one element.
    pub(super) fn encode(self, values: &[u64]) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(values.len() * self.size);
        for value in values {
            match self.order {
                Order::Little => bytes.extend(&value.to_le_bytes()[..self.size]),
                Order::Big => bytes.extend(&value.to_be_bytes()[8 - self.size..]),
            }
        }
        bytes
    }

    /// The bits of each element.
    pub(super) fn decode(self, bytes: &[u8]) -> Vec<u64> {
        let push = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        bytes
            .chunks_exact(self.size)
            .map(|element| match self.order {
                Order::Little => element.iter().rfold(0, push),
                Order::Big => element.iter().fold(0, push),
            })
            .collect()
    }
}
