#pragma once

#include <memory>

#include "common/error.h"
#include "common/pinned.h"
#include "control/access_line.h"

namespace weir::control {

/// The access log's file. A thread of its own does the writing, so a slow disk holds up nothing. Lines that it cannot
/// keep up with are dropped and counted.
class AccessLog : Pinned {
 public:
  static Result<std::unique_ptr<AccessLog>> open(const std::string& path, LogFormat format);
  /// Waits a little for what is left to be written.
  ~AccessLog();

  void add(const AccessRecord& record) { append_line(lines_, record, format_); }
  /// Hands what has been added to the thread.
  void flush();
  /// For after the file has been renamed.
  void reopen();
  uint64_t lines_dropped() const;

 private:
  struct Writer;

  AccessLog(std::shared_ptr<Writer> writer, LogFormat format) : writer_(std::move(writer)), format_(format) {}

  std::shared_ptr<Writer> writer_;  ///< Shared with its thread, which a hung disk may keep for ever.
  LogFormat format_;
  std::string lines_;
};

}  // namespace weir::control
