// The version of these headers. The build takes its own from here.
#pragma once

#define HTWAVE_VERSION_MAJOR 1
#define HTWAVE_VERSION_MINOR 1
#define HTWAVE_VERSION_PATCH 0
#define HTWAVE_VERSION "1.1.0"
