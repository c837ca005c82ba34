// SoapySDR drivers that have the faults of real ones, and no radio behind them.
//
// The radio's USB address is in the file `address` in the working directory, and it is unplugged while there is no such
// file. A stream that closes writes to `empty-reads` how many reads gave nothing.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <fstream>
#include <stdexcept>
#include <unistd.h>

using SoapySDR::Kwargs;
using SoapySDR::KwargsList;

static std::string address() {
    std::string text;
    std::ifstream("address") >> text;
    return text;
}

class Radio : public SoapySDR::Device {
public:
    explicit Radio(const Kwargs &args) : driver(args.at("driver")), opened_at(address()) {
        if (opened_at.empty() || args.count("uri") && args.at("uri") != opened_at) {
            throw std::runtime_error("no device context found");
        }
    }
    std::string getDriverKey() const override { return driver; }
    size_t getNumChannels(int) const override { return 1; }
    void setFrequency(int, size_t, double hz, const Kwargs &) override { frequency_hz = hz; }
    double getFrequency(int, size_t) const override { return frequency_hz; }
    SoapySDR::Stream *setupStream(int, const std::string &, const std::vector<size_t> &, const Kwargs &) override {
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override { std::ofstream("empty-reads") << empty_reads << "\n"; }

    // Like an Airspy's, it returns at once when the radio has gone.
    int readStream(SoapySDR::Stream *, void *const *buffers, size_t samples, int &, long long &, long) override {
        if (address() != opened_at) {
            empty_reads++;
            return 0;
        }
        usleep(samples * 1e6 / 240e3);
        std::fill_n(static_cast<float *>(buffers[0]), 2 * samples, 0.0f);
        return samples;
    }

private:
    std::string driver, opened_at;
    double frequency_hz = 0;
    long empty_reads = 0;
};

static SoapySDR::Device *make(const Kwargs &args) { return new Radio(args); }

static KwargsList find_airspy(const Kwargs &) { return address().empty() ? KwargsList{} : KwargsList{{{"serial", "a1"}}}; }

// It never searches again once it has found one.
static KwargsList find_pluto(const Kwargs &) {
    static KwargsList found;
    if (found.empty() && !address().empty()) found = {{{"uri", address()}}};
    return found;
}

static KwargsList find_remote(const Kwargs &) {
    return {{{"remote", "tcp://127.0.0.1:55132"}, {"remote:driver", "rtlsdr"}, {"serial", "7"}, {"label", "Far away"}}};
}

static SoapySDR::Registry airspy("airspy", find_airspy, make, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry pluto("plutosdr", find_pluto, make, SOAPY_SDR_ABI_VERSION);
static SoapySDR::Registry remote("remote", find_remote, make, SOAPY_SDR_ABI_VERSION);
