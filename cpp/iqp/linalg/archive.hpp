// Serialisation between two processes that run the same version on the same kind of processor. A
// struct takes part through a static `fields(self)` that ties its members.
#pragma once

#include <cstring>
#include <string>
#include <string_view>
#include <type_traits>

#include "iqp/linalg/types.hpp"

namespace iqp {

template <typename T>
constexpr bool kIsPlainNumber = std::is_arithmetic_v<T> || std::is_enum_v<T>;
template <typename T>
constexpr bool kIsDense = std::is_base_of_v<Eigen::EigenBase<T>, T>;

// Whether the members that `fields` ties could fill the struct, each with its padding.
template <typename Whole, typename... Members>
constexpr bool fills(std::tuple<Members&...>*) {
  constexpr std::size_t kWord = alignof(Whole);
  return (((sizeof(Members) + kWord - 1) / kWord * kWord) + ...) >= sizeof(Whole);
}

class Writer {
 public:
  template <typename... Values>
  Writer& operator()(const Values&... values) {
    (write(values), ...);
    return *this;
  }

  std::string bytes;

 private:
  template <typename T>
  void write_array(const T* data, Index count) {
    if (count > 0) bytes.append(reinterpret_cast<const char*>(data), count * sizeof(T));
  }
  void write(const SparseMatrix& matrix) {
    eigen_assert(matrix.isCompressed());
    (*this)(matrix.rows(), matrix.cols(), matrix.nonZeros());
    write_array(matrix.outerIndexPtr(), matrix.cols() + 1);
    write_array(matrix.innerIndexPtr(), matrix.nonZeros());
    write_array(matrix.valuePtr(), matrix.nonZeros());
  }
  template <typename T>
  void write(const std::vector<T>& values) {
    write(values.size());
    for (const T& value : values) write(value);
  }
  template <typename T>
  void write(const T& value) {
    if constexpr (kIsPlainNumber<T>) {
      write_array(&value, 1);
    } else if constexpr (kIsDense<T>) {
      (*this)(value.rows(), value.cols());
      write_array(value.data(), value.size());
    } else {
      static_assert(fills<T>(static_cast<decltype(T::fields(value))*>(nullptr)),
                    "a member is left out");
      std::apply([this](const auto&... fields) { (this->write(fields), ...); }, T::fields(value));
    }
  }
};

class Reader {
 public:
  // The bytes must outlive this.
  explicit Reader(std::string_view bytes) : left_(bytes) {}

  template <typename T>
  T next() {
    T value{};
    read(value);
    return value;
  }

 private:
  template <typename T>
  void read_array(T* data, Index count) {
    const std::size_t size = count * sizeof(T);
    if (size > left_.size()) throw std::runtime_error("a message between processes is cut short");
    if (size > 0) std::memcpy(data, left_.data(), size);
    left_.remove_prefix(size);
  }
  void read(SparseMatrix& matrix) {
    const auto rows = next<Index>(), columns = next<Index>();
    matrix.resize(rows, columns);
    const auto count = next<Index>();
    matrix.resizeNonZeros(count);
    read_array(matrix.outerIndexPtr(), columns + 1);
    read_array(matrix.innerIndexPtr(), count);
    read_array(matrix.valuePtr(), count);
  }
  template <typename T>
  void read(std::vector<T>& values) {
    values.resize(next<std::size_t>());
    for (T& value : values) read(value);
  }
  template <typename T>
  void read(T& value) {
    if constexpr (kIsPlainNumber<T>) {
      read_array(&value, 1);
    } else if constexpr (kIsDense<T>) {
      const auto rows = next<Index>(), columns = next<Index>();
      value.resize(rows, columns);
      read_array(value.data(), value.size());
    } else {
      std::apply([this](auto&... fields) { (this->read(fields), ...); }, T::fields(value));
    }
  }

  std::string_view left_;
};

}  // namespace iqp
