#pragma once

#include <functional>
#include <string>
#include <vector>

namespace weir::sim {

/// A line chart, as inline SVG. The page styles its classes.
struct Chart {
  struct Series {
    enum class Look : uint8_t { line, line_and_dots, dashed, dots };

    std::string name;
    std::vector<std::pair<double, double>> points;
    Look look = Look::line;
  };

  std::string html() const;

  std::string title;
  std::string x_name;
  std::function<std::string(double)> x_text;
  std::vector<double> x_ticks;  ///< Rising. The first and the last are the ends of the axis.
  bool x_is_logarithmic = false;
  std::vector<Series> series;
  bool is_of_shares = true;
};

/// Up to its heading.
std::string page_start(std::string_view title);

}  // namespace weir::sim
