#pragma once

#include <cstdint>
#include <string_view>

namespace htwave {

/// Watches that the numbers of a file have one decimal mark, which cannot be one that groups thousands.
class DecimalMarks {
 public:
  /// The cell's text must outlive this object.
  void note(std::string_view cell, std::int64_t line);
  /// Throws an input error that starts with `origin` and names the line.
  void check(char separator, std::string_view origin) const;

 private:
  /// What is known of the use of points, or of commas, within numbers.
  struct Mark {
    char sign = '.';
    std::int64_t line = 0;  ///< of the first cell that has it
    std::string_view cell{};
    bool surely_decimal = false;
  };

  Mark points_{'.'};
  Mark commas_{','};
};

}  // namespace htwave
