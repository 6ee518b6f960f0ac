#include "tools/sim/chart.h"

#include <cmath>

#include <fmt/core.h>

#include "common/text.h"

namespace weir::sim {
namespace {

using Look = Chart::Series::Look;

constexpr double plot_left = 44;
constexpr double plot_right = 446;
constexpr double plot_top = 10;
constexpr double plot_bottom = 250;
constexpr double label_width = 68;

/// Ten hues, and then the same again, lighter.
std::string colour_of(const Chart::Series& series, size_t index) {
  if (series.look == Look::dashed) return "#888";
  constexpr std::array hues{212, 24, 150, 330, 270, 48, 186, 0, 96, 240};
  return fmt::format("hsl({} 70% {}%)", hues[index % hues.size()], 45 + index / hues.size() % 3 * 14);
}

}  // namespace

std::string Chart::html() const {
  double highest = 0.05;
  for (const Series& one : series) {
    for (const auto& point : one.points) highest = std::max(highest, point.second);
  }
  const double step = highest > 0.5 ? 0.2 : (highest > 0.2 ? 0.1 : 0.05);
  const int steps = static_cast<int>(std::ceil(highest / step - 1e-6));
  const auto y_of = [&](double share) { return plot_bottom - (plot_bottom - plot_top) * share / (step * steps); };
  const auto x_of = [&](double value) {
    const auto scaled = [&](double x) { return x_is_logarithmic ? std::log(x) : x; };
    const double span = scaled(x_ticks.back()) - scaled(x_ticks.front());
    return plot_left + (plot_right - plot_left) * (span > 0 ? (scaled(value) - scaled(x_ticks.front())) / span : 0.5);
  };

  std::string html =
      fmt::format("<figure><figcaption>{0}</figcaption>\n<svg viewBox='0 0 480 292' role='img' aria-label='{0}'>\n",
                  escape_html(title));
  for (int line = 0; line <= steps; ++line) {
    html += fmt::format(
        "<path class='grid' d='M{0} {1:.1f}H{2}'/><text x='{3}' y='{1:.1f}' dy='4' text-anchor='end'>{4:.0f}%</text>\n",
        plot_left, y_of(line * step), plot_right, plot_left - 6, 100 * line * step);
  }
  for (double free_from = 0; const double tick : x_ticks) {
    if (x_of(tick) < free_from) continue;
    free_from = x_of(tick) + label_width;
    html += fmt::format(
        "<path class='grid' d='M{0:.1f} {1}v5'/><text x='{0:.1f}' y='{1}' dy='18' text-anchor='middle'>{2}</text>\n",
        x_of(tick), plot_bottom, x_text(tick));
  }
  html += fmt::format("<text x='{}' y='288' text-anchor='middle'>{}</text>\n", (plot_left + plot_right) / 2,
                      escape_html(x_name));

  std::string legend;
  for (size_t index = 0; index < series.size(); ++index) {
    const Series& one = series[index];
    const std::string colour = colour_of(one, index);
    std::string path;
    for (const auto& [x, y] : one.points) {
      path += fmt::format("{:.1f},{:.1f} ", x_of(x), y_of(y));
      if (one.look != Look::line_and_dots && one.look != Look::dots) continue;
      html +=
          fmt::format("<circle cx='{:.1f}' cy='{:.1f}' r='3.5' fill='{}'><title>{}: {:.2f}% at {}</title></circle>\n",
                      x_of(x), y_of(y), colour, escape_html(one.name), 100 * y, x_text(x));
    }
    html += fmt::format("<polyline points='{}' stroke='{}'{}/>\n", path, colour,
                        one.look == Look::dashed ? " stroke-dasharray='5 4'" : "");
    legend += fmt::format("<span><i style='background:{}'></i>{}</span> ", colour, escape_html(one.name));
  }
  return fmt::format("{}</svg>\n<p class='legend'>{}</p></figure>\n", html, legend);
}

}  // namespace weir::sim
