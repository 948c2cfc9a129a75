#pragma once

namespace htwave {

/// An enclosure of the spectrum of a symmetric positive definite operator.
struct Spectrum {
  double lower = 1;
  double upper = 1;
};

}  // namespace htwave
