# make MICROPYTHON=<its source> BUILD=<a folder>
include $(MICROPYTHON)/py/mkenv.mk
CROSS_COMPILE = arm-none-eabi-
include $(TOP)/py/py.mk

CFLAGS += -I. -I$(TOP) -I$(BUILD) -std=gnu99 -mthumb -mcpu=cortex-m0plus -Os -DNDEBUG
CFLAGS += -ffunction-sections -fdata-sections
OBJ = $(PY_CORE_O) $(BUILD)/main.o $(BUILD)/drivers.o $(BUILD)/shared/runtime/gchelper_generic.o

$(BUILD)/micropython.elf: $(OBJ)
	$(CC) $(CFLAGS) -nostartfiles --specs=nano.specs --specs=nosys.specs -o $@ $^ \
		-Wl,--gc-sections,--entry=start,-Ttext=0x10000000,-Tdata=0x20000000

include $(TOP)/py/mkrules.mk
