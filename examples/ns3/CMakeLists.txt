# Makes this folder a module of an ns-3 tree, when it is copied to contrib/carq.

execute_process(
  COMMAND carq-rt config --prefix
  OUTPUT_VARIABLE carq_prefix OUTPUT_STRIP_TRAILING_WHITESPACE
  RESULT_VARIABLE carq_status
)
if(NOT carq_status EQUAL 0)
  message(FATAL_ERROR "contrib/carq needs the command `carq-rt` on the PATH")
endif()

include_directories(${carq_prefix}/include)
build_lib(
  LIBNAME carq
  SOURCE_FILES carq-wifi-manager.cc
  HEADER_FILES carq-wifi-manager.h
  LIBRARIES_TO_LINK ${libwifi} ${carq_prefix}/lib/libcarq.a
)
