//! Authentication from many sources and explainable permissions, compatible with PEAR LiveUser.
