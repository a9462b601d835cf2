# Builds and installs the C library: `make`, and then `make install`, with PREFIX, LIBDIR and DESTDIR as usual.

PREFIX ?= /usr/local
LIBDIR ?= $(PREFIX)/lib
INCLUDEDIR ?= $(PREFIX)/include
# The static library, which the shared one is linked from.
ARCHIVE ?= $(or $(CARGO_TARGET_DIR),../target)/release/libpursuit_c.a

VERSION := $(shell sed -n 's/^version = "\(.*\)"/\1/p' ../Cargo.toml)
MAJOR := $(firstword $(subst ., ,$(VERSION)))
# What Rust's standard library needs.
SYSTEM_LIBS := -lpthread -ldl -lm

ifeq ($(shell uname),Darwin)
LINK_NAME := libpursuit_c.dylib
SONAME := libpursuit_c.$(MAJOR).dylib
SHARED := libpursuit_c.$(VERSION).dylib
SHARING := -dynamiclib -install_name "$(LIBDIR)/$(SONAME)" -Wl,-dead_strip,-exported_symbol,'_pursuit_*'
SYMBOL := _
else
LINK_NAME := libpursuit_c.so
SONAME := $(LINK_NAME).$(MAJOR)
SHARED := $(LINK_NAME).$(VERSION)
SHARING := -shared -Wl,-soname,$(SONAME),--gc-sections,--version-script,package/exports.map
endif

FUNCTIONS := $(sort $(shell grep -o '^[a-z][^/]*pursuit_[a-z_]*[^a-z_]' include/pursuit.h | grep -o 'pursuit_[a-z_]*'))
FILL := sed -e 's|@VERSION@|$(VERSION)|' -e 's|@MAJOR@|$(MAJOR)|' -e 's|@LIBDIR@|$(LIBDIR)|' -e 's|@SHARED@|$(SHARED)|' \
	-e 's|@INCLUDEDIR@|$(INCLUDEDIR)|' -e 's|@SYSTEM_LIBS@|$(SYSTEM_LIBS)|'
LIB := $(DESTDIR)$(LIBDIR)

.PHONY: all install

all:
	cargo build --locked --release --package pursuit-c

$(ARCHIVE):
	$(MAKE) all

install: $(ARCHIVE)
	install -d "$(LIB)/pkgconfig" "$(LIB)/cmake/pursuit" "$(DESTDIR)$(INCLUDEDIR)"
	install -m 644 include/pursuit.h "$(DESTDIR)$(INCLUDEDIR)"
	install -m 644 $(ARCHIVE) "$(LIB)"
	$(CC) $(LDFLAGS) $(SHARING) $(FUNCTIONS:%=-Wl,-u,$(SYMBOL)%) $(ARCHIVE) $(SYSTEM_LIBS) -o "$(LIB)/$(SHARED)"
	ln -sf $(SHARED) "$(LIB)/$(SONAME)"
	ln -sf $(SONAME) "$(LIB)/$(LINK_NAME)"
	$(FILL) package/pursuit.pc.in >"$(LIB)/pkgconfig/pursuit.pc"
	$(FILL) package/pursuit-config.cmake.in >"$(LIB)/cmake/pursuit/pursuit-config.cmake"
	$(FILL) package/pursuit-config-version.cmake.in >"$(LIB)/cmake/pursuit/pursuit-config-version.cmake"
