package tracefile

import (
	"fmt"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"
)

// script returns a trace as text: for each request its operation and key, and any size, TTL and time.
func script(t *Trace) string {
	var words []string
	for i, key := range t.Requests {
		a := t.Action(i)
		word := fmt.Sprintf("%s%d", []string{"get", "lookup", "set", "add", "replace", "expire", "del"}[a.Op], key)
		if t.Sizes != nil && a.Op.Stores() {
			word += fmt.Sprintf("=%d", a.Size)
		}
		if a.TTL == KeepTTL {
			word += "/keep"
		} else if a.TTL > 0 {
			word += "/" + a.TTL.String()
		}
		if t.Expires && a.At > 0 {
			word += "@" + a.At.String()
		}
		words = append(words, word)
	}
	return strings.Join(words, " ")
}

// repeat fills in a row's pattern five times: a time, a key, a size and the row's number.
func repeat(pattern string) (text string) {
	for i, key := range []int{7, 9, 7, 8, 9} {
		text += strings.NewReplacer("TIME", fmt.Sprint(1600000000+i), "KEY", fmt.Sprint(key), "SIZE", fmt.Sprint(10*key), "ROW", fmt.Sprint(i+1)).Replace(pattern) + "\n"
	}
	return text
}

const (
	unsized = "get0 get1 get0 get2 get1"
	sized   = "get0=70 get1=90 get0=70 get2=80 get1=90"
)

func expectScript(t *testing.T, text string, opts Options, want string) {
	t.Helper()
	got, err := Read(strings.NewReader(text), opts)
	if err != nil {
		t.Errorf("%.70q: %v", text, err)
	} else if script(got) != want || got.Reading.Key == "" || got.Reading.Size == "" {
		t.Errorf("%.70q:\n got %s\nwant %s\n%v", text, script(got), want, got.Reading)
	}
}

func TestFindsTheKeyAndTheSizeWithoutFlags(t *testing.T) {
	packer, _ := zstd.NewWriter(nil)
	for _, text := range []string{
		"time,url,response_bytes\n" + repeat("TIME,/KEY,SIZE"),
		"id,thing,size\n" + repeat("ROW,kKEY,SIZE"),
		",thing,size\n" + repeat("ROW,kKEY,SIZE"),
		"ts;request_bytes;Request URI;bodyBytes\n" + repeat("TIME;ROW;/KEY;SIZE"),
		"key_size,key,value_size\n" + repeat("2,kKEY,SIZE"),
		"relative_unix\thashed_path_query\tresponse_size\ttime_firstbyte\n" + repeat("ROW\tKEY\tSIZE\t0.1"),
		"version,time,op,size,lbn\n" + repeat("1,TIME,28,SIZE,KEY"),
		"# time, object, size, next_access_vtime\n" + repeat("ROW, KEY, SIZE, -1"),
		repeat("TIME KEY SIZE"),
		repeat("TIME\tkKEY\t2\tSIZE\t1\tget\t0"),
		"Report of May\nkey,size\n" + repeat("kKEY,SIZE") + "Total,400\nAverage,80\n",
		"key,size\n" + repeat("kKEY,SIZE") + "Gesamt,400\n",
		"time,key,size\n" + repeat("TIME,kKEY,SIZE") + "Total,,400\n",
		" key | size\n-----+-----\n" + repeat(" kKEY | SIZE") + "(5 rows)\n",
		repeat(`{"ts": TIME, "key": "k\u00e9KEY", "tags": [1, {}], "size": SIZE}`),
		repeat(`{"id": ROW, "http": {"url": "/KEY", "bytes": "SIZE"}}`) + `{"id": 6, "ht`,
		repeat(`::1 - a b [01/May/2024:10:00:00 +0200] "GET /a?q=\"KEY HTTP/2.0" 200 SIZE "-" "x y"`),
		repeat(`example.org:443 10.0.0.1 - - [01/May/2024:10:00:00 +0200] "GET /KEY HTTP/1.1" 200 SIZE`),
		string(packer.EncodeAll([]byte(repeat("KEY SIZE")), nil)),
	} {
		expectScript(t, text, Options{}, sized)
	}
	for _, text := range []string{
		"time,lbn\n(s),-\n" + repeat("TIME,KEY"),
		"```csv\n" + repeat("KEY") + "```\n",
		"time,lbn\n" + repeat("TIME,KEY"),
		"time,product\n" + repeat("TIME,pKEY"),
		"id,product\n" + repeat("ROW,KEY"),
		"url,status\n" + repeat("/KEY,200"),
		repeat("TIME,user:KEY"),
		repeat("{user}:KEY"),
		"a\ntotal\na\nb\ntotal\n",
		"7 1 0 0\n9 1 0 1\n7 3 0 2\n",
	} {
		expectScript(t, text, Options{}, unsized)
	}
}

func TestFlagsSettleWhatTheFileLeavesOpen(t *testing.T) {
	expectScript(t, repeat("TIME,KEY"), Options{Key: "2"}, unsized)
	expectScript(t, repeat("x,SIZE,TIME,KEY"), Options{Key: "4", Size: "2"}, sized)
	expectScript(t, "who,what,weight\n"+repeat("uROW,pKEY,SIZE"), Options{Key: "What", Size: "weight"}, sized)
	expectScript(t, "key,size\n"+repeat("KEY,big"), Options{Size: None}, unsized)
	expectScript(t, "host,url\n"+repeat("hKEY,/"), Options{Key: "host,url"}, unsized)
	expectScript(t, "key,op\n"+repeat("KEY,1"), Options{Op: None}, unsized)
	expectScript(t, repeat("9ROW9,KEY,SIZE,0"), Options{Format: LibCacheSim}, sized)
	expectScript(t, repeat("ROW"), Options{Key: "1"}, "get0 get1 get2 get3 get4")
	expectScript(t, "5 9 0 0\n", Options{First: 2}, "get0 get1")
}

func TestRefusesWhatItWouldMisreadAndNamesTheFlag(t *testing.T) {
	for _, test := range []struct {
		text string
		opts Options
		want string
	}{
		{repeat("TIME,KEY"), Options{}, "only ever rises, as a time or a row's number does; name the key's column with -key"},
		{"9,1\n8,1\n8,1\n7,2\n", Options{}, "only ever falls"},
		{"id,a,b\nx,1,1\nb,1,1\nz,1,1\nc,1,1\n", Options{}, "never repeats"},
		{"2,1\n1,2\n2,3\n1,4\n2,5\n1,6\n", Options{}, "mostly differs between requests"},
		{"user,product,time\n" + repeat("uROW,pKEY,TIME"), Options{}, `column 1 ("user") or column 2 ("product"); say which with -key`},
		{"key,bytes_in,bytes_out\n" + repeat("KEY,1,2"), Options{}, "say which with -size"},
		{repeat("a,b,KEY,d"), Options{}, "-key and -size"},
		{"key,op\na,1\n", Options{}, "-op none"},
		{"key,op\na,set\n", Options{}, "no read in it"},
		{"key\na\n", Options{Key: "2"}, `-key "2" is no column; there are column 1 ("key")`},
		{"time,key,ttl\nnoon,a,5\n", Options{}, `line 2: the time "noon"`},
		{`[{"key": 1}]`, Options{}, "jq -c"},
		{"{\"key\": 1}\n{\"other\": 1}\n", Options{}, "line 2:"},
		{"1.0 [0 lua] \"GET\" \"a\"\n\x1b[2J\n", Options{}, `line 2: this is not a line of Redis's MONITOR: "\x1b[2J"`},
		{"1.0 [0 lua] \"GET\" \"a\"\n", Options{Key: "2"}, "no columns"},
		{"1 99999999999 0 0\n", Options{Format: ARC}, "a count up to"},
	} {
		if _, err := Read(strings.NewReader(test.text), test.opts); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%.40q: got %v, want %q", test.text, err, test.want)
		}
	}
}

func TestKeepsWritesDeletesAndTTLs(t *testing.T) {
	expectScript(t, "10,a,1,0,3,get,0\n10,a,1,50,3,set,60\n11,a,1,4,3,append,0\n12,a,1,54,3,gets,0\n13,a,1,0,3,delete,0\n13,b,1,9,3,add,0\n", Options{},
		"lookup0 set0=50/1m0s replace0=50/keep@1s get0=54/1m0s@2s del0@3s add1=9@3s")
	expectScript(t, "time,op,size,lbn\n1,2a,512,9\n2,28,512,9\n", Options{}, "set0=512 get0=512")
	expectScript(t, "method,url\nGET,/a\nPUT,/a\nOPTIONS,/a\n", Options{}, "get0 del0")
	expectScript(t, "ts,key,op,ttl_ms\n1600000000000,a,SET,1500\n1600000002000,a,GET,\n", Options{}, "set0/1.5s get0/1.5s@2s")
	expectScript(t, "key,op,ttl\na,set,5\na,get,\n", Options{}, "set0 get0")

	late := strings.Repeat(`{"time":"2024-05-01T10:00:00Z","key":"a"}`+"\n", headLines) + `{"time":"2024-05-01T10:00:09Z","key":"a","op":"set","ttl":5}`
	expectScript(t, late, Options{}, strings.Repeat("get0/5s ", headLines)+"set0/5s@9s")

	var log string
	for _, request := range []string{`"GET /a HTTP/1.1" 304 -`, `"GET /a HTTP/1.1" 200 80`, `"-" 400 0`, `"POST /a HTTP/1.1" 204 0`, `"GET /b HTTP/1.1" 404 9`} {
		log += "10.0.0.1 - - [01/May/2024:10:00:00 +0000] " + request + "\n"
	}
	expectScript(t, log, Options{}, "get0=80 get0=80 del0 lookup1")
}

func TestReadsTheCommandsOfMonitor(t *testing.T) {
	for commands, want := range map[string]string{
		`"get" "a";"SET" "a" "x \"y\"\xff\n" "ex" "60"`:         "get0=7/1m0s set0=7/1m0s",
		`"MSET" "a" "1" "b" "22";"MGET" "b" "a";"DEL" "a" "b"`:  "set0=1 set1=2 get1=2 get0=1 del0 del1",
		`"SETNX" "a" "1";"SET" "a" "1" "XX" "GET";"GETDEL" "a"`: "add0=1 lookup0 replace0=1 lookup0 del0",
		`"PSETEX" "a" "500" "1";"APPEND" "a" "23";"GET" "a"`:    "set0=1/500ms set0=3/keep get0=3/500ms",
		`"GET" "a";"EXPIREAT" "a" "1005";"EXPIRE" "a" "-1"`:     "get0/5s expire0/5s del0",
		`"HGET" "a" "f";"PING";"SET" "a";"FLUSHALL";"GET" "a"`:  "get0 del0 get0",
	} {
		const start = "1000.000000 [0 [::1]:5000] "
		expectScript(t, "OK\n"+start+strings.ReplaceAll(commands, ";", "\n"+start)+"\n", Options{}, want)
	}
	expectScript(t, "1.5 [0 lua] \"GET\" \"a\"\n2.5 [1 unix:/s] \"SET\" \"a\" \""+strings.Repeat("v", 1<<20)+"\"\n3.5 [0 lua] \"GET\" \"b", Options{},
		"get0=1048576 set1=1048576")
}

func TestARowStandsForItsCountOfRequests(t *testing.T) {
	const want = "get0=200 get0=200 get0=200 set1=300 set1=300 get0=200"
	expectScript(t, "key,op,size,op_count,key_size\n7,GET,200,3,16\n8,SET,300,2,16\n9,GET,1,0,16\n7,GET,200,,16\n", Options{}, want)
	expectScript(t, `{"key":7,"op":"get","size":200,"opCount":3}`+"\n"+`{"key":8,"op":"set","size":300,"opCount":2}`+"\n"+`{"key":7}`, Options{}, want)
	expectScript(t, "key,op_count\n7,2\n8,2000000000\n", Options{First: 3}, "get0 get0 get1")
	for count, cause := range map[string]string{"many": "is not a whole number", "2000000000": "-first"} {
		if _, err := Read(strings.NewReader("key,op_count\n7,1\n8,"+count+"\n"), Options{}); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("a count of %s: %v", count, err)
		}
	}
}

func TestALoneStarIsNoRequest(t *testing.T) {
	expectScript(t, "*\n7\n9\n*\r\n7\n8\n *\n9\n*", Options{}, unsized)
}
